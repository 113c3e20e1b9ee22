"""A bucket that fails now and then, one that is down or refuses, and one that alters objects."""

import collections
import shutil

import pytest

from bucket_support import (
    DENIED, FILES, FLAGS, assert_no_damage, assert_unharmed, assert_whole, behind_proxy, on_bucket,
    refusal,
)
from harness import flip, wait_until
from harness.bucket_proxy import (
    Stall, cut_after, cut_before, cut_within, error, flip_answer, flip_request, lose_answer, relay,
    short_pages, truncate_answer,
)
from harness.damage import SPOILT
from harness.memory import metric
from harness.stores import CAPACITY, make_store, noise, states, stored_slots

plain = pytest.mark.plain
NEW = noise(44 * CAPACITY, 2)


def every_other_try(*faults):
    """Each request meets the next of these faults, and its next try goes through."""
    tries = collections.Counter()

    def fault(exchange):
        tries[exchange.method, exchange.target] += 1
        if tries[exchange.method, exchange.target] % 2 == 0:
            return relay(exchange)
        tries[exchange.kind] += 1
        faults[tries[exchange.kind] % len(faults)](exchange)

    return fault


@pytest.mark.parametrize("faults", [
    pytest.param([error(500, "InternalError"), error(503, "SlowDown"), error(502), error(429),
                  error(400, "RequestTimeout")], id="errors"),
    pytest.param([cut_before, cut_after], id="cut", marks=plain),
    pytest.param([cut_within], id="cut-within"),
    pytest.param([lose_answer], id="answer-lost", marks=plain),
])
def test_any_request_that_fails_is_tried_again(lab, owner, any_bucket, faults):
    proxy = lab.bucket_proxy(any_bucket)
    rule = proxy.spoil(every_other_try(*faults), within="")
    (daemon,) = make_store(lab, [on_bucket(lab, proxy)], files=FILES)
    daemon.restart()
    owner.run("rotate", "s")
    assert metric(daemon, "bucket_retries_total") > 0 == metric(daemon, "bucket_failures_total")
    assert_unharmed(owner, daemon)
    owner.run("destroy", "s")
    assert not any_bucket.segments(daemon)
    assert {one.kind for one in rule.hits} >= {"PUT", "GET", "LIST", "DELETE"}


@plain
def test_the_pauses_between_tries_grow_and_the_tries_end(lab, owner, any_bucket):
    proxy, daemon = behind_proxy(lab, any_bucket)
    rule = proxy.spoil(error(503, "SlowDown"), "PUT")
    assert "503 SlowDown" in owner.run("put", "s", "-", "--as", "b", input=b"x", code=3).stderr
    # With no backoff, there would be hundreds of tries in those seconds.
    assert 2 <= max(collections.Counter(one.key for one in rule.hits).values()) <= 20
    assert metric(daemon, "bucket_failures_total") > 0
    proxy.mend()
    assert_unharmed(owner, daemon)


@plain
def test_a_transfer_that_stalls_is_tried_again(lab, owner, any_bucket):
    proxy, daemon = behind_proxy(lab, any_bucket)
    make_store(lab, [daemon], name="other")
    rules = [proxy.spoil(Stall(cut_before), kind, times=1) for kind in ("GET", "PUT")]
    get = owner.spawn("get", "s", "a", "-o", "out")
    owner.run("put", "other", "-", "--as", "f", input=NEW)
    owner.finish(get)
    assert all(rule.hits for rule in rules) and (lab.directory / "out").read_bytes() == FILES["a"]
    assert_no_damage(daemon)
    daemon.restart()
    assert owner.run("get", "other", "f").stdout == NEW


@plain
def test_a_stop_does_not_wait_for_a_silent_bucket(lab, owner, any_bucket):
    proxy, daemon = behind_proxy(lab, any_bucket)
    stall = proxy.spoil(Stall(cut_before), within="").fault
    get = owner.spawn("get", "s", "a")
    wait_until(lambda: stall.held)
    daemon.stop()
    assert not owner.finish(get, code=3).stdout
    proxy.mend()
    assert_unharmed(owner, daemon.start())


def test_an_upload_that_is_altered_on_its_way_is_sent_again(lab, owner, each_bucket):
    proxy, daemon = behind_proxy(lab, each_bucket, files={})
    rule = proxy.spoil(flip_request, "PUT", times=2)
    owner.run("put", "s", "-", "--as", "a", input=NEW)
    assert [one.status for one in rule.hits] == [400, 400]
    assert_unharmed(owner, daemon, {"a": NEW})


@pytest.mark.parametrize("fault", [flip_answer, truncate_answer])
def test_a_download_that_is_altered_on_its_way_is_no_damage(lab, owner, any_bucket, fault):
    proxy, daemon = behind_proxy(lab, any_bucket)
    for command in ["get", "s", "a"], ["get", "s", "a", "--pir", "lwe"], ["rotate", "s"]:
        daemon.stop()
        listing, rule = (proxy.spoil(fault, kind, times=1) for kind in ("LIST", "GET"))
        daemon.start()
        output = owner.run(*command).stdout
        assert command[0] == "rotate" or output == FILES["a"]
        assert listing.hits and rule.hits
        assert_no_damage(daemon)
    assert_unharmed(owner, daemon)


def test_listings_come_in_pages(lab, owner, each_bucket):
    proxy, daemon = behind_proxy(lab, each_bucket)
    live = each_bucket.segments(daemon)
    daemon.stop()
    each_bucket.put(min(live).rpartition("/")[0] + "/1-999", b"garbage on the last page")
    rule = proxy.spoil(short_pages(1), "LIST", within="")
    daemon.start()
    assert sum("continuation-token" in one.query for one in rule.hits) >= len(live)
    assert_unharmed(owner, daemon)
    assert each_bucket.segments(daemon) == live
    owner.run("destroy", "s")
    assert not each_bucket.segments(daemon)


class TestAChangeIsAcknowledgedOnlyOnceItIsInTheBucket:
    @pytest.mark.parametrize("after", [0, pytest.param(6, marks=plain)])
    def test_one_segment_is_refused(self, lab, owner, any_bucket, after):
        proxy, daemon = behind_proxy(lab, any_bucket)
        before = any_bucket.segments(daemon)
        proxy.spoil(DENIED, "PUT", after=after, times=1)
        # This makes seven segments. The client would send a small change once more.
        result = owner.run("put", "s", "-", "--as", "a", input=noise(104 * CAPACITY, 3), code=3)
        assert "403 AccessDenied" in result.stderr
        assert_unharmed(owner, daemon)
        assert any_bucket.segments(daemon) == before

    @plain
    def test_a_first_change_is_refused(self, lab, owner, any_bucket):
        proxy = lab.bucket_proxy(any_bucket)
        daemon = on_bucket(lab, proxy)
        proxy.spoil(DENIED, within="")
        owner.run("create", "s", "--server", daemon.url, code=3)
        proxy.mend()
        assert_no_damage(daemon)
        make_store(lab, [daemon], files=FILES)
        assert_unharmed(owner, daemon)
        assert metric(daemon, "stores") == 1

    def test_a_kill_right_after_it(self, lab, owner, any_bucket):
        (daemon,) = make_store(lab, [on_bucket(lab, any_bucket)], files=FILES)
        for command in ["put", "s", "-", "--as", "a"], ["rotate", "s"]:
            owner.run(*command, input=NEW if command[0] == "put" else None)
            daemon.kill()
            shutil.rmtree(daemon.data / "cache")
            daemon.start()
            assert_whole(owner, {**FILES, "a": NEW})
        assert_no_damage(daemon)

    def test_a_kill_before_it_and_uploads_that_land_much_later(self, lab, owner, any_bucket):
        """They must not take the place of what the next process has stored meanwhile."""
        proxy, daemon = behind_proxy(lab, any_bucket)
        stall = Stall()

        def delay(exchange):
            exchange.receive()
            stall(exchange)

        proxy.spoil(delay, "PUT", times=2)
        (lab.directory / "a").write_bytes(noise(len(NEW), 3))
        put = owner.spawn("put", "s", "a")
        try:
            wait_until(lambda: len(stall.held) == 2)
            daemon.kill()
            owner.finish(put, code=3)
            daemon.start()
            assert_whole(owner)
            owner.run("put", "s", "-", "--as", "a", input=NEW)
        finally:
            stall.release()
        wait_until(lambda: all(one.status == 200 for one in stall.held))
        assert_unharmed(owner, daemon, {**FILES, "a": NEW})
        owner.run("rotate", "s")
        assert not {one.key for one in stall.held} & any_bucket.segments(daemon).keys()


OUTAGES = [
    pytest.param(DENIED, "403 AccessDenied", id="denied"),
    pytest.param(error(404), "404", id="bare-404", marks=plain),
    pytest.param(error(404, "NoSuchBucket"), "NoSuchBucket", id="no-bucket", marks=plain),
]


class TestAnOutageMarksNothingAsDamaged:
    @pytest.mark.parametrize("fault, reason", OUTAGES)
    def test_of_a_daemon_that_runs(self, lab, owner, any_bucket, fault, reason):
        proxy, daemon = behind_proxy(lab, any_bucket)
        before = any_bucket.segments(daemon)
        proxy.spoil(fault, within="")
        for command in (["get", "s", "a"], ["get", "s", "b", "--pir", "lwe"], ["verify", "s"],
                        ["put", "s", "-", "--as", "c"], ["rm", "s", "b"], ["destroy", "s"]):
            result = owner.run(*command, input=b"", code=3)
            assert reason in result.stderr and "bucket" in result.stderr, command
        proxy.mend()
        assert states(owner, command="verify") == ["ok"]
        assert_unharmed(owner, daemon)
        assert any_bucket.segments(daemon) == before

    @plain
    def test_of_a_bucket_that_is_down(self, lab, owner, any_bucket):
        """One daemon meets that as it starts, and the other as it runs."""
        proxy = lab.bucket_proxy(any_bucket)
        running, starting = make_store(lab, [on_bucket(lab, proxy) for _ in range(2)], files=FILES)
        running.restart()
        starting.stop()
        proxy.down()
        starting.spawn()
        assert proxy.endpoint in owner.run("get", "s", "a", code=3).stderr
        assert proxy.endpoint in starting.finish(3)
        proxy.up()
        assert_no_damage(starting.start())
        assert states(owner, command="verify") == ["ok", "ok"]
        assert_unharmed(owner, running)

    @plain
    def test_while_another_replica_serves(self, lab, owner, any_bucket):
        proxy = lab.bucket_proxy(any_bucket)
        daemon, _ = make_store(lab, [on_bucket(lab, proxy), lab.daemon(*FLAGS)], files=FILES)
        daemon.restart()
        rule = proxy.spoil(DENIED, within="")
        assert_whole(owner)
        owner.run("put", "s", "-", "--as", "c", "--quorum", 1, input=b"meanwhile")
        assert rule.hits
        proxy.mend()
        owner.run("repair", "s")
        assert_unharmed(owner, daemon, {**FILES, "c": b"meanwhile"})

    @pytest.mark.parametrize("fault, reason", OUTAGES)
    def test_of_a_daemon_that_starts(self, lab, owner, any_bucket, fault, reason):
        proxy, daemon = behind_proxy(lab, any_bucket)
        daemon.stop()
        before = any_bucket.segments(daemon)
        for within in "", "/segments/":
            proxy.spoil(fault, within=within)
            message = refusal(daemon)
            assert reason in message and daemon.storage in message
            proxy.mend()
        assert any_bucket.segments(daemon) == before
        assert_unharmed(owner, daemon.start())

    @plain
    @pytest.mark.parametrize("kind", ["GET", "PUT", "DELETE"])
    def test_in_a_rotation(self, lab, owner, any_bucket, kind):
        """It is not done for as long as an old segment is left."""
        proxy, daemon = behind_proxy(lab, any_bucket)
        old = any_bucket.segments(daemon)
        gate = proxy.spoil(Stall(), "PUT", times=1).fault
        owner.run("rotate", "s", "--no-wait")
        wait_until(lambda: gate.held)
        daemon.kill()
        gate.then = cut_before
        proxy.mend()
        proxy.spoil(DENIED, kind)
        daemon.start()
        wait_until(lambda: metric(daemon, "rotations_stalled"))
        owner.run("rotate", "s", code=3)
        assert owner.json("status", "s", code=None)["rotating"]
        assert old.keys() & any_bucket.segments(daemon).keys()
        assert_no_damage(daemon)

        proxy.mend()
        daemon.restart()  # It would go on by itself, but only after ten seconds.
        owner.run("rotate", "s")
        assert not old.keys() & any_bucket.segments(daemon).keys()
        assert_unharmed(owner, daemon)


def alter(bucket, key, other):
    bucket.put(key, flip(bucket.get(key), 100_000))


def swap(bucket, key, other):
    first, second = bucket.get(key), bucket.get(other)
    bucket.put(key, second)
    bucket.put(other, first)


def truncate(bucket, key, other):
    bucket.put(key, bucket.get(key)[:100_000])


def delete(bucket, key, other):
    bucket.delete(key)


@pytest.mark.parametrize("harm, running", [
    (alter, False), (delete, True),
    *(pytest.param(*case, marks=plain)
      for case in [(swap, True), (truncate, True), (truncate, False), (delete, False)]),
])
def test_harm_to_an_object_is_found_never_served_and_repaired(
    lab, owner, any_bucket, harm, running
):
    daemon, twin = make_store(lab, [on_bucket(lab, any_bucket), lab.daemon(*FLAGS)], files=FILES)
    daemon.restart()
    sound = stored_slots(lab, twin)
    contents = any_bucket.contents()
    first, second = (next(key for key in contents if sound[slot] in contents[key])
                     for slot in (20, 36))
    harm(any_bucket, first, second)
    if not running:
        daemon.restart()

    served = stored_slots(lab, daemon)
    assert {slot for slot, true in zip(served, sound) if slot != true} == {SPOILT * len(sound[0])}
    assert_whole(owner)
    private = owner.run("get", "s", "a", "--pir", "shamir", code=(3, 4))
    assert FILES["a"].startswith(private.stdout)
    assert metric(daemon, "damaged_segments") > 0
    assert states(owner, command="verify", code=4) == ["damaged", "ok"]

    owner.run("repair", "s")
    daemon.restart()
    assert states(owner, command="verify") == ["ok", "ok"]
    assert stored_slots(lab, daemon) == sound
    assert owner.run("get", "s", "a", "--pir", "shamir").stdout == FILES["a"]


@plain
def test_an_object_from_before_a_rotation_is_not_served_or_rotated(lab, owner, any_bucket):
    daemon, twin = make_store(lab, [on_bucket(lab, any_bucket), lab.daemon(*FLAGS)], files=FILES)

    def holder_of(slot):
        wanted = stored_slots(lab, twin)[slot]
        return next((key, data) for key, data in any_bucket.contents().items() if wanted in data)

    old = holder_of(20)[1]
    owner.run("rotate", "s")
    any_bucket.put(holder_of(20)[0], old)
    daemon.restart()
    assert set(stored_slots(lab, daemon)[20]) == set(SPOILT)
    assert "old key is kept" in owner.run("rotate", "s", code=4).stderr
    owner.run("repair", "s")
    assert states(owner, command="verify") == ["ok", "ok"]
    assert stored_slots(lab, daemon.restart()) == stored_slots(lab, twin)
