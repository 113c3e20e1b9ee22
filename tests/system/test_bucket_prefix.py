"""A daemon keeps to its own prefix, and one directory at a time has that prefix."""

import shutil

import pytest

from bucket_support import (
    FILES, assert_no_damage, assert_unharmed, assert_whole, behind_proxy, on_bucket, refusal,
)
from harness import wait_until
from harness.bucket_proxy import Stall
from harness.stores import make_store

plain = pytest.mark.plain


def test_garbage_is_collected_under_its_own_prefix_and_nowhere_else(lab, owner, each_bucket):
    (daemon,) = make_store(lab, [on_bucket(lab, each_bucket, key_prefix="a/b")], files=FILES)
    daemon.stop()
    live = each_bucket.segments(daemon)
    memory = min(live).split("/")[-2]
    name, own = f"segments/{memory}/1-999", f"a/b/segments/{memory}"
    foreign = [
        name, f"a/{name}", f"a/bc/{name}", f"a/b{name}", f"a/b/c/{name}", f"{own}/c/{name}",
        f"{own}0/1-999", f"{own}/notes", f"{own}/1-999.txt", f"{own}/1-998/1-1",
        "a/b/notes", "a/b/segments/notes", "a/b/claims/notes",
    ]
    for key in [*foreign, f"{own}/1-999", f"{own}/7-1"]:
        each_bucket.put(key, b"not a segment")

    def others():
        return {key for key in each_bucket.objects() if f"/claims/{daemon.key}" not in key}

    assert_unharmed(owner, daemon.start())
    assert others() == {*foreign, *live}
    owner.run("rotate", "s")
    owner.run("destroy", "s")
    daemon.restart()
    assert others() == set(foreign)


@plain
def test_prefixes_may_be_nested_empty_or_odd(lab, owner, each_bucket):
    prefixes = ["", "segments", "a", "a/claims", "a/b c+d%2F&<é>?#="]
    daemons = [on_bucket(lab, None, start=False) for _ in prefixes]
    for daemon, prefix in zip(daemons, prefixes):
        daemon.use_bucket(each_bucket, prefix)
    make_store(lab, [daemon.start() for daemon in daemons], files={"b": FILES["b"]})
    owner.run("rotate", "s")
    for daemon in daemons:
        daemon.restart()
    owner.run("verify", "s")
    assert each_bucket.segments(daemons[-1])
    owner.run("destroy", "s")
    assert not any(each_bucket.objects().values()), "only claims are left, and they are empty"


def test_a_second_daemon_is_refused_and_alters_nothing(lab, owner, any_bucket):
    proxy, first = behind_proxy(lab, any_bucket)
    second = on_bucket(lab, proxy, key_prefix=first.key_prefix, start=False)
    for step in (lambda: None), first.stop:
        step()
        before = any_bucket.objects()
        message = refusal(second)
        assert first.key in message and first.storage in message
        assert any_bucket.objects() == before
    first.start()
    owner.run("rotate", "s")
    assert_unharmed(owner, first)


@plain
def test_of_two_daemons_that_start_at_once_at_most_one_serves(lab, each_bucket):
    proxy = lab.bucket_proxy(each_bucket)
    daemons = [on_bucket(lab, proxy, key_prefix="p", start=False) for _ in range(2)]
    # Each has found the prefix free by the time that it writes its claim.
    stall = proxy.spoil(Stall(), "PUT", within="/claims/").fault
    for daemon in daemons:
        daemon.spawn()
    wait_until(lambda: len({one.key for one in stall.held}) == 2)
    proxy.mend()
    serving = [daemon for daemon in daemons if daemon.process.stdout.readline()]
    assert len(serving) <= 1
    for daemon in daemons:
        if daemon not in serving:
            assert "claimed by another daemon" in daemon.finish(3)

    # Whoever has lost leaves nothing that would keep the winner, or a later try, out.
    winner = (serving or daemons)[0].restart()
    make_store(lab, [winner], files={"b": FILES["b"]})
    assert winner.key in refusal(next(daemon for daemon in daemons if daemon is not winner))


def copy_of(lab, bucket, daemon):
    """A daemon that has not started, on a copy of that one's directory."""
    copy = on_bucket(lab, bucket, key_prefix=daemon.key_prefix, start=False)
    daemon.freeze()
    shutil.copytree(daemon.data, copy.data)
    daemon.thaw()
    return copy


@pytest.mark.parametrize("command", [
    ["put", "s", "-", "--as", "b"], pytest.param(["rotate", "s"], marks=plain),
], ids=lambda command: command[0])
def test_a_copy_of_the_directory_that_is_behind_is_refused(lab, owner, any_bucket, command):
    """It would take the newer segments for garbage."""
    proxy, daemon = behind_proxy(lab, any_bucket)
    copy = copy_of(lab, proxy, daemon)
    owner.run(*command, input=b"newer")
    daemon.kill()
    before = any_bucket.objects()
    assert "another copy" in refusal(copy)
    assert any_bucket.objects() == before
    files = {**FILES, "b": b"newer"} if command[0] == "put" else FILES
    assert_unharmed(owner, daemon.start(), files)


def test_once_a_copy_has_taken_over_the_original_deletes_nothing(lab, owner, any_bucket):
    proxy, original = behind_proxy(lab, any_bucket)
    copy = copy_of(lab, any_bucket, original).start()
    before, deletions = any_bucket.segments(copy), proxy.seen("DELETE")
    for command in ["put", "s", "-", "--as", "a"], ["rm", "s", "a"], ["destroy", "s"]:
        assert "another copy" in owner.run(*command, input=b"x", code=3).stderr, command
    assert_no_damage(original)
    original.stop()
    assert "another copy" in refusal(original)
    assert proxy.seen("DELETE") == deletions
    assert before.items() <= any_bucket.segments(copy).items()

    copy.stop()
    copy.port = original.port
    copy.start()
    assert_whole(owner)
    owner.run("rotate", "s")
    assert_unharmed(owner, copy)


@plain
def test_an_original_that_has_lost_overwrites_none_of_the_copys_segments(lab, owner, any_bucket):
    """Both go on from one index, so they might choose the same names."""
    _, original = behind_proxy(lab, any_bucket)
    copy = copy_of(lab, any_bucket, original).start()
    of_original = lab.client()
    shutil.copytree(owner.home, of_original.home, dirs_exist_ok=True)
    owner.run("repair", "s", "--replace", original.url, copy.url)
    owner.run("put", "s", "-", "--as", "b", input=b"of the copy")
    of_original.run("put", "s", "-", "--as", "b", input=b"of the original", code=3)
    original.stop()
    assert_unharmed(owner, copy, {**FILES, "b": b"of the copy"})


def test_an_emptied_prefix_or_another_bucket_is_not_taken_for_lost_data(lab, owner, any_bucket):
    _, daemon = behind_proxy(lab, any_bucket)
    daemon.stop()
    contents = any_bucket.contents()
    any_bucket.close()
    assert "emptied" in refusal(daemon)
    for key, data in contents.items():
        any_bucket.put(key, data)
    assert_unharmed(owner, daemon.start())
