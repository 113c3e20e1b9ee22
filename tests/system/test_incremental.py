"""A put sends only what has changed, and takes up one that was interrupted."""

import os
import random
import shutil
import time

import pytest

from harness import damage_slot, wait_until
from harness.stores import CAPACITY, describe_tree, make_store, noise, occupied_slots, states

KIB, MIB = 1 << 10, 1 << 20


def version(owner):
    return owner.json("status", "s")["version"]


def stored_bytes(owner):
    return owner.json("status", "s")["stored_bytes"]


def write_tree(root, count):
    for i in range(count):
        (root / f"folder{i % 40}").mkdir(parents=True, exist_ok=True)
        (root / f"folder{i % 40}/file{i}").write_bytes(noise(20, i))
    time.sleep(0.03)  # Files that changed a moment before they are read get no fingerprint.


def assert_restores(lab, name):
    shutil.rmtree(lab.directory / "out", ignore_errors=True)
    lab.owner.run("get", "s", name, "-o", "out")
    assert describe_tree(lab.directory / "out") == describe_tree(lab.directory / name)


def edit(path, offset, data):
    """Keeps the file's size and its time of modification."""
    before = path.stat()
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_an_unchanged_tree_is_not_sent_with_or_without_the_cache(lab, owner):
    make_store(lab, 1)
    write_tree(lab.directory / "d", 400)
    assert owner.json("put", "s", "d")["changed"] == 400
    before = version(owner)
    for _ in range(2):
        summary = owner.json("put", "s", "d")
        assert (summary["files"], summary["changed"]) == (400, 0)
        assert summary["sent_bytes"] < 8 * KIB
        shutil.rmtree(owner.home / "cache")
    assert version(owner) == before


def test_an_edit_that_keeps_size_and_time_is_found(lab, owner):
    make_store(lab, 1)
    write_tree(lab.directory / "d", 80)
    owner.run("put", "s", "d")
    edit(lab.directory / "d/folder3/file3", 5, b"edited")
    assert owner.json("put", "s", "d")["changed"] == 1
    assert_restores(lab, "d")


def test_files_that_swap_names_are_found_on_either_side(lab, owner):
    make_store(lab, 1)
    for name in "ab":
        (lab.directory / "d" / name).mkdir(parents=True)
        (lab.directory / "d" / name / "f").write_text(name)
        os.utime(lab.directory / "d" / name / "f", (1, 1))
    time.sleep(0.03)
    owner.run("put", "s", "d")
    for old, new in ("d/a", "d/c"), ("d/b", "d/a"), ("d/c", "d/b"):
        owner.run("mv", "s", old, new)
    assert owner.json("put", "s", "d")["changed"] == 2
    for old, new in ("d/a", "d/c"), ("d/b", "d/a"), ("d/c", "d/b"):
        (lab.directory / old).rename(lab.directory / new)
    assert owner.json("put", "s", "d")["changed"] == 2
    assert_restores(lab, "d")


def test_one_byte_of_a_large_file_costs_one_extent_and_the_old_one_goes(lab, owner):
    make_store(lab, 1)
    path = lab.directory / "big"
    path.write_bytes(noise(8 * MIB))
    owner.run("put", "s", "big")
    size = stored_bytes(owner)
    edit(path, MIB + 7, b"!")
    assert owner.json("put", "s", "big")["sent_bytes"] < 2 * MIB
    assert stored_bytes(owner) == size
    # Its extents now lie out of order, which a stream must not show.
    for flags in [], ["--private"]:
        assert owner.run("get", "s", "big", *flags).stdout == path.read_bytes()
    assert owner.json("put", "s", "-", "--as", "big", input=path.read_bytes())["sent_bytes"] < MIB


def test_a_file_that_grows_stays_compact(lab, owner):
    (daemon,) = make_store(lab, 1)
    for turn in range(6):
        with open(lab.directory / "log", "ab") as log:
            log.write(noise(CAPACITY // 2, turn))
        owner.run("put", "s", "log")
    assert len(occupied_slots(lab, daemon)) == 3 + 1
    assert owner.run("get", "s", "log").stdout == (lab.directory / "log").read_bytes()


@pytest.mark.parametrize("slot_size", [100, 4000])
def test_random_edits_leave_nothing_behind(lab, owner, slot_size):
    (daemon,) = make_store(lab, 1, "--slot-size", slot_size)
    rng, root = random.Random(slot_size), lab.directory / "d"
    root.mkdir()
    for _ in range(6):
        for _ in range(25):
            path = root / f"{rng.randrange(4)}" / (f"{rng.randrange(12)}" * rng.choice([1, 100]))
            path.parent.mkdir(exist_ok=True)
            with open(path, "r+b" if path.exists() else "wb") as file:
                file.seek(rng.choice([0, 0, 50, 9000, 300_000]))
                file.write(rng.randbytes(rng.choice([0, 1, 90, 5000, 20_000])))
                if rng.random() < 0.3:
                    file.truncate(rng.choice([0, 77, 8000, 400_000]))
            if rng.random() < 0.15:
                path.unlink()
        owner.run("put", "s", "d")
        assert_restores(lab, "d")
    owner.run("verify", "s")
    owner.run("rm", "s", "d")
    assert len(occupied_slots(lab, daemon)) == 1


@pytest.mark.plain
def test_small_commands_touch_few_pages_of_a_large_directory(lab, owner):
    relay = lab.relay(lab.daemon())
    make_store(lab, [relay], "--slot-size", 2000)
    write_tree(lab.directory / "d", 8000)
    owner.run("put", "s", "d")
    whole = stored_bytes(owner)
    for command in [
        ("get", "s", "d/folder7/file47"),
        ("ls", "s", "d/folder7"),
        ("put", "s", "d/folder7/file47", "--as", "d/folder9/new"),
        ("mv", "s", "d/folder7/file47", "d/folder1/"),
        ("rm", "s", "d/folder1/file47"),
    ]:
        shutil.rmtree(owner.home / "cache")
        relay.take()
        owner.run(*command)
        assert sum(relay.take()) < whole / 10, command


def test_a_private_read_asks_for_the_same_pages_whatever_its_file(lab, owner):
    proxy = lab.proxy(lab.daemon())
    make_store(lab, [proxy], "--slot-size", 2000)
    write_tree(lab.directory / "d", 400)
    owner.run("put", "s", "d")

    def reads(name, *flags):
        shutil.rmtree(owner.home / "cache")
        proxy.settle()
        proxy.requests.clear()
        owner.run("get", "s", name, *flags)
        return [(r.read.first, r.read.count) for r in proxy.requests if r.HasField("read")]

    names = "d/folder0/file0", "d/folder9/file369"
    assert reads(names[0]) != reads(names[1])
    assert reads(names[0], "--pir", "lwe") == reads(names[1], "--pir", "lwe") != []


def test_cached_pages_show_no_names_and_a_damaged_one_is_fetched_again(lab, owner):
    make_store(lab, 1, files={"a-telling-name": b"content"})
    (page,) = owner.home.glob("cache/*.store/page.*")
    assert b"telling" not in page.read_bytes()
    page.write_bytes(bytes(len(page.read_bytes())))
    assert owner.run("get", "s", "a-telling-name").text == "content" and states(owner) == ["ok"]


def test_data_that_is_damaged_everywhere_is_sent_again(lab, owner):
    (daemon,) = make_store(lab, 1)
    (lab.directory / "f").write_bytes(noise(2 * MIB))
    time.sleep(0.03)
    owner.run("put", "s", "f")
    damage_slot(daemon, owner, 5)
    owner.run("get", "s", "f", code=4)
    assert "sent again" in owner.run("put", "s", "f").stderr
    assert owner.run("get", "s", "f").stdout == noise(2 * MIB)
    owner.run("verify", "s")
    assert owner.json("put", "s", "f")["changed"] == 0


class TestAFileThatChangesWhileItIsRead:
    SIZE = 52 * MIB  # More than a put can have in flight, so a daemon that waits holds it up.

    @pytest.fixture
    def meddle(self, lab):
        """Has `action` run when the put has read part of the file, once or in each reading."""
        proxy = lab.proxy(lab.daemon())
        make_store(lab, [proxy], files={"d/f": b"before"})
        (lab.directory / "d").mkdir()
        (lab.directory / "d/f").write_bytes(noise(self.SIZE))

        def arrange(action, times, between=False):
            seen = []

            def on_request(request):
                body = request.WhichOneof("body")
                if body == "write" or between and body == "prepare":
                    if (step := (body, getattr(request, body).change)) not in seen:
                        seen.append(step)
                        if len(seen) <= times:
                            action(lab.directory / "d/f", len(seen))

            proxy.on_request = on_request

        return arrange

    def rewrite(self, path, turn):
        edit(path, 0, bytes([turn]) * self.SIZE)

    @pytest.mark.plain
    def test_is_read_again(self, lab, owner, meddle):
        meddle(self.rewrite, 1)
        owner.run("put", "s", "d")
        assert owner.run("get", "s", "d/f").stdout == bytes([1]) * self.SIZE
        assert stored_bytes(owner) < 1.6 * self.SIZE

    @pytest.mark.plain
    def test_fails_the_put_if_it_never_holds_still(self, owner, meddle):
        # Rewriting it between readings too makes each one send all of it, and so wait.
        meddle(self.rewrite, 5, between=True)
        assert "d/f kept changing" in owner.run("put", "s", "d", code=3).stderr
        assert owner.run("get", "s", "d/f").text == "before"

    @pytest.mark.plain
    def test_is_stored_if_it_only_grows(self, lab, owner, meddle):
        def append(path, _):
            with open(path, "ab") as file:
                file.write(noise(24 * MIB, 1))

        meddle(append, 3)
        owner.run("put", "s", "d")
        stored = owner.run("get", "s", "d/f").stdout
        assert len(stored) >= self.SIZE and (lab.directory / "d/f").read_bytes().startswith(stored)


@pytest.mark.plain
class TestAPutThatWasKilled:
    CONTENT = noise(MIB) * 90

    @pytest.fixture(autouse=True)
    def killed(self, lab, owner):
        (daemon,) = make_store(lab, 1, files={"f": b"before"})
        raw, before = lab.connect(daemon, owner.identity), version(owner)
        (memory,) = raw.memories()
        put = owner.spawn("put", "s", "-", "--as", "f")
        put.stdin.write(self.CONTENT[: 85 * MIB])
        # Ask the daemon, since the put may stall on its input before it has read the answer to its
        # Commit, and until then the keyring keeps the earlier version.
        wait_until(lambda: raw.status(memory).state.revision.version > before)
        put.kill()
        owner.finish(put, code=-9)
        assert owner.run("get", "s", "f").text == "before" and stored_bytes(owner) > 100 * MIB

    def test_goes_on_where_it_was_even_after_other_changes(self, lab, owner):
        owner.run("put", "s", "-", "--as", "other", input="other")
        owner.run("verify", "s")
        (lab.directory / "f").write_bytes(self.CONTENT)
        edit(lab.directory / "f", 0, b"edited since")
        assert owner.json("put", "s", "f")["sent_bytes"] < 30 * MIB
        assert owner.run("get", "s", "f").stdout == (lab.directory / "f").read_bytes()
        owner.run("rm", "s", "f")
        assert stored_bytes(owner) < MIB

    @pytest.mark.parametrize("command", [("rotate", "s"), ("rm", "s", "f")])
    def test_leaves_nothing_after_a_rotation_or_a_removal(self, owner, command):
        owner.run(*command)
        assert stored_bytes(owner) < MIB
