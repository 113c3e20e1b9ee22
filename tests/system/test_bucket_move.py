"""ismrd --move-to: from a daemon's disk to a bucket, and back."""

import pytest

from bucket_support import (
    DENIED, FILES, FLAGS, assert_unharmed, behind_proxy, local_segments, refusal,
)
from harness import wait_until
from harness.bucket_proxy import Stall, cut_before, flip_answer
from harness.stores import make_store
from table_support import ballast, check, people, publish

plain = pytest.mark.plain


def move(daemon, place, code=0):
    return daemon.spawn("--move-to", place).finish(code)


def without_storage(daemon):
    at = daemon.flags.index("--storage")
    del daemon.flags[at : at + 2]
    return daemon


def remote_segments(bucket, daemon):
    folder = f"{daemon.key_prefix}/segments/"
    return {key.removeprefix(folder): data for key, data in bucket.contents(folder).items()}


def stopped_on_disk(lab, bucket):
    """A daemon that has the store "s" on its disk, and is now given --storage."""
    (daemon,) = make_store(lab, [lab.daemon(*FLAGS)], files=FILES)
    daemon.stop()
    daemon.use_bucket(bucket, "p")
    return daemon


def test_there_and_back(lab, owner, each_bucket):
    (daemon,) = make_store(lab, [lab.daemon(*FLAGS)], files=FILES)
    rows = people() + ballast("rlwe")
    publish(lab, rows, [daemon], "--pir", "rlwe")
    daemon.stop()
    segments = local_segments(daemon)
    daemon.use_bucket(each_bucket, "p")
    assert "--move-to bucket" in refusal(daemon, 2) and not each_bucket.objects()

    for _ in range(2):
        move(daemon, "bucket")
        assert remote_segments(each_bucket, daemon) == segments and not local_segments(daemon)
    assert each_bucket.url("p") in refusal(without_storage(daemon), 2)
    daemon.use_bucket(each_bucket, "another")
    assert each_bucket.url("p") in refusal(daemon, 2)
    without_storage(daemon).use_bucket(each_bucket, "p")
    daemon.start()
    check(lab.client(), rows, ["k1"])
    owner.run("rotate", "s")
    daemon.stop()

    segments = remote_segments(each_bucket, daemon)
    for _ in range(2):
        move(daemon, "disk")
        assert local_segments(daemon) == segments and not each_bucket.objects()
    assert_unharmed(owner, without_storage(daemon).start())
    check(lab.client(), rows, ["k2"])


@pytest.mark.parametrize("first, kind, second", [
    ("bucket", "PUT", "bucket"),
    ("disk", "DELETE", "bucket"),
    *(pytest.param(*case, marks=plain) for case in [
        ("bucket", "PUT", "disk"),
        ("bucket", "GET", "bucket"),
        ("disk", "GET", "disk"),
        ("disk", "GET", "bucket"),
        ("disk", "DELETE", "disk"),
    ]),
])
def test_a_move_that_is_killed_is_finished_or_undone(lab, owner, any_bucket, first, kind, second):
    proxy = lab.bucket_proxy(any_bucket)
    daemon = stopped_on_disk(lab, proxy)
    segments = local_segments(daemon)
    if first == "disk":
        move(daemon, "bucket")
    stall = proxy.spoil(Stall(cut_before), kind, after=0 if kind == "DELETE" else 2).fault
    daemon.spawn("--move-to", first)
    wait_until(lambda: stall.held)
    daemon.kill()
    proxy.mend()
    if kind == "DELETE":
        any_bucket.delete(min(any_bucket.segments(daemon)))  # A batch may be carried out in part.

    assert "unfinished" in refusal(daemon, 2)
    assert "unfinished" in refusal(without_storage(daemon), 2)
    daemon.use_bucket(proxy, "p")
    move(daemon, second)
    places = {"bucket": remote_segments(any_bucket, daemon), "disk": local_segments(daemon)}
    assert places == {"bucket": {}, "disk": {}, second: segments}
    assert_unharmed(owner, (daemon if second == "bucket" else without_storage(daemon)).start())


@plain
def test_a_move_outlasts_a_bucket_that_refuses_or_garbles(lab, owner, any_bucket):
    proxy = lab.bucket_proxy(any_bucket)
    daemon = stopped_on_disk(lab, proxy)
    segments = local_segments(daemon)
    proxy.spoil(DENIED, "PUT", after=2)
    assert "403" in move(daemon, "bucket", code=3)
    assert local_segments(daemon) == segments
    proxy.mend()
    move(daemon, "bucket")

    rule = proxy.spoil(flip_answer, "GET", times=1)
    move(daemon, "disk")
    assert rule.hits and local_segments(daemon) == segments
    assert_unharmed(owner, without_storage(daemon).start())


@plain
def test_a_move_takes_no_prefix_or_directory_that_is_in_use(lab, owner, any_bucket):
    _, holder = behind_proxy(lab, any_bucket)
    (daemon,) = make_store(lab, [lab.daemon(*FLAGS)], files=FILES, name="other")
    daemon.stop()
    segments, objects = local_segments(daemon), any_bucket.objects()
    daemon.use_bucket(any_bucket, holder.key_prefix)
    assert holder.key in move(daemon, "bucket", code=3)
    assert local_segments(daemon) == segments
    without_storage(daemon).start()

    beside = lab.daemon(bucket=any_bucket, key_prefix=holder.key_prefix, start=False)
    beside.data = holder.data
    assert str(holder.data) in move(beside, "disk", code=3)
    assert any_bucket.objects() == objects
    assert_unharmed(owner, holder)


@plain
def test_a_rotation_goes_on_after_a_move(lab, owner, any_bucket):
    proxy, daemon = behind_proxy(lab, any_bucket)
    stall = proxy.spoil(Stall(cut_before), "PUT", after=1).fault
    owner.run("rotate", "s", "--no-wait")
    wait_until(lambda: stall.held)
    daemon.kill()
    proxy.mend()
    move(daemon, "disk")
    without_storage(daemon).start()
    owner.run("rotate", "s")
    assert owner.json("status", "s")["epoch"] == 2 and not any_bucket.objects()
    assert_unharmed(owner, daemon)
