"""Files, trees and arrays in stores."""

import os
import random
import shutil
import signal

import pytest

from harness import servers, wait_until
from harness.stores import CAPACITY, describe_tree, make_store, noise, stored_slots


def listing(owner):
    return {line["name"]: line["size"] for line in owner.json_lines("ls", "s")}


@pytest.fixture
def tree(tmp_path):
    root = tmp_path / "tree"
    (root / "a/b/empty").mkdir(parents=True)
    (root / "a/b/big").write_bytes(noise(5 * CAPACITY + 1))
    (root / "a/nothing").write_bytes(b"")
    (root / "a.txt").write_bytes(b"beside the directory a")
    (root / "sp ace\nünï").write_bytes(b"odd")
    (root / os.fsdecode(b"latin\xe9")).write_bytes(b"not UTF-8")
    (root / "inside").symlink_to("a/b/big")
    (root / "outside").symlink_to(tmp_path)
    (root / "dangling").symlink_to("nowhere")
    os.utime(root / "a.txt", ns=(0, 1234567890123456789))
    (root / "a.txt").chmod(0o741)
    (root / "a/b").chmod(0o555)
    yield root
    for path in tmp_path.glob("*/a/b"):
        path.chmod(0o755)


def test_files_of_every_size_come_back(lab, owner):
    sizes = [0, 1, CAPACITY - 1, CAPACITY, CAPACITY + 1, 3_000_000]
    files = {f"f{size}": noise(size, size) for size in sizes}
    make_store(lab, 2, files=files)
    assert listing(owner) == {name: len(content) for name, content in files.items()}
    for name, content in files.items():
        assert owner.run("get", "s", name).stdout == content


@pytest.mark.parametrize("flags", [[], ["--slot-size", 1], ["--slot-size", "1M"]])
def test_a_tree_keeps_names_links_modes_and_times(lab, owner, tree, tmp_path, flags):
    make_store(lab, 1, *flags)
    owner.run("put", "s", f"{tree}/")
    shutil.rmtree(owner.home / "cache")
    owner.run("get", "s", "tree", "-o", "copy")
    assert describe_tree(tmp_path / "copy") == describe_tree(tree)
    owner.run("get", "s", "./tree/a/", "-o", "part/", "--private")
    assert describe_tree(tmp_path / "part") == describe_tree(tree / "a")


def test_get_stays_inside_its_target(lab, owner, tree, tmp_path):
    make_store(lab, 1, files={"x/y/file": b"new"})
    owner.run("put", "s", tree)
    assert "no directory" in owner.run("put", "s", "-", "--as", "tree/outside/f", code=2).stderr
    owner.run("put", "s", "-", "--as", "../f", code=2)

    (tmp_path / "victim").write_text("old")
    (tmp_path / "link").symlink_to("victim")
    owner.run("get", "s", "x/y/file", "-o", "link")
    assert (tmp_path / "victim").read_text() == "old"
    assert (tmp_path / "link").read_text() == "new"

    before = describe_tree(tree)
    assert "exists" in owner.run("get", "s", "x", "-o", tree, code=2).stderr
    assert describe_tree(tree) == before
    owner.run("get", "s", "x", "-o", "implied")
    assert (tmp_path / "implied/y/file").read_text() == "new"
    owner.run("get", "s", "x/y/file", "-o", "implied")
    assert (tmp_path / "implied/file").read_text() == "new"
    assert owner.run("get", "s", "x/y/file", "-o", "/dev/stdout").stdout == b"new"
    assert "-o" in owner.run("get", "s", "x", code=2).stderr
    assert not list(tmp_path.glob(".ismr-*"))


def test_what_is_no_file_is_skipped_aloud(lab, owner, tmp_path):
    make_store(lab, 1)
    (tmp_path / "d").mkdir()
    (tmp_path / "d/f").write_text("f")
    os.mkfifo(tmp_path / "d/pipe")
    assert "pipe" in owner.run("put", "s", ".", cwd=tmp_path / "d").stderr
    assert listing(owner) == {"d/f": 1}


def test_space_is_reused_and_given_back(lab, owner):
    (daemon,) = make_store(lab, 1, files={"a": noise(40 * CAPACITY), "b": b"keeps the end"})
    slots = owner.json("status", "s")["slots"]
    for turn in range(4):
        owner.run("rm", "s", "a")
        owner.run("put", "s", "-", "--as", "a", input=noise(39 * CAPACITY, turn))
    assert owner.json("status", "s")["slots"] <= slots + 1
    owner.run("rm", "s", "a")
    owner.run("rm", "s", "b")
    assert len(stored_slots(lab, daemon)) <= 3


def test_random_changes_match_a_model(lab, owner, tmp_path):
    rng, model = random.Random(1), {}
    make_store(lab, 2, "--slot-size", 200)
    for step in range(30):
        folder = f"d{rng.randrange(3)}"
        if model and rng.random() < 0.45:
            name = rng.choice(sorted(model))
            owner.run("rm", "s", name)
            del model[name]
            continue
        source = tmp_path / f"source{step}"
        source.mkdir()
        model = {name: data for name, data in model.items() if not name.startswith(folder)}
        for i in range(rng.randrange(1, 12)):
            model[f"{folder}/{i}"] = rng.randbytes(rng.choice([3, 20, 70, 212, 1500]))
            (source / str(i)).write_bytes(model[f"{folder}/{i}"])
        owner.run("put", "s", source, "--as", folder)
    shutil.rmtree(owner.home / "cache")
    assert listing(owner) == {name: len(data) for name, data in model.items()}
    for name, data in model.items():
        assert owner.run("get", "s", name, *rng.choice([[], ["--pir", "shamir"]])).stdout == data
    owner.run("verify", "s")


def test_an_interrupted_put_changes_nothing(lab, owner):
    daemons = make_store(lab, 2, files={"f": b"before"})
    before = stored_slots(lab, daemons[0])
    for number in (signal.SIGKILL, signal.SIGINT):
        process = owner.spawn("put", "s", "-", "--as", "f")
        process.stdin.write(noise(6_000_000))
        process.stdin.flush()
        process.send_signal(number)
        process.wait()
        owner.finish(process, -number)
        assert owner.run("get", "s", "f").stdout == b"before"
    assert [stored_slots(lab, daemon) for daemon in daemons] == [before, before]


def test_one_command_changes_a_store_at_a_time(lab, owner):
    make_store(lab, 1)
    first = owner.spawn("put", "s", "-", "--as", "a")
    first.stdin.write(noise(200_000))
    first.stdin.flush()
    assert "busy" in owner.run("put", "s", "-", "--as", "b", "--timeout", 0.1, code=3).stderr
    assert owner.json("status", "s")["version"] == 1
    others = [owner.spawn("put", "s", "/dev/null", "--as", name) for name in "bcd"]
    for process in [first, *others]:
        owner.finish(process)
    assert listing(owner) == {"a": 200_000, "b": 0, "c": 0, "d": 0}


def test_daemons_see_no_names_and_no_content(lab, owner):
    (daemon,) = make_store(lab, 1, name="zebra", files={"giraffe.txt": b"okapi-okapi" * 99})
    seen = b"".join(bytes(path) + path.read_bytes() for path in daemon.files())
    seen += daemon.log.encode()
    assert len(seen) > 20000
    assert not [word for word in (b"zebra", b"giraffe", b"okapi-okapi") if word in seen]
    in_home = [owner.home, *owner.home.rglob("*")]
    assert not [path for path in in_home if path.stat().st_mode & 0o077]


def test_an_array_returns_exactly_what_was_written(lab, owner):
    make_store(lab, 2, "--slots", 100, "--slot-size", 10)
    for index, data in [(0, b"zero\0"), (99, b"0123456789"), (5, b"old"), (5, b"new"), (6, b"")]:
        owner.run("write", "s", index, input=data)
    for flags in ([], ["--private"], ["--pir", "shamir"], ["--pir", "lwe"]):
        slots = owner.run("read", "s", 99, 7, 0, 6, 5, 99, *flags).stdout
        assert slots == b"0123456789zero\0new0123456789"
    assert "0 to 99" in owner.run("read", "s", 0, 100, code=2).stderr
    assert "0 to 99" in owner.run("write", "s", 100, input=b"x", code=2).stderr
    assert "10 bytes" in owner.run("write", "s", 5, input=b"x" * 11, code=2).stderr
    assert owner.run("read", "s", 5).stdout == b"new"
    assert "array" in owner.run("ls", "s", code=2).stderr


def test_destroy_leaves_nothing(lab, owner):
    daemons = make_store(lab, 2, files={"f": noise(100_000)})
    daemons[1].stop()
    assert "Nothing was destroyed" in owner.run("destroy", "s", code=3).stderr
    assert owner.run("get", "s", "f").stdout == noise(100_000)
    daemons[1].start()
    owner.run("destroy", "s")
    owner.run("ls", "s", code=1)
    left = [path.name for path in owner.home.rglob("*") if path.is_file() and path.stat().st_size]
    assert left == ["identity"]
    for daemon in daemons:
        wait_until(lambda: sum(path.stat().st_size for path in daemon.files()) < 1000)

    owner.run("create", "s", *servers(daemons))
    daemons[1].stop()
    assert daemons[1].url in owner.run("destroy", "s", "--force").stderr
    owner.run("ls", "s", code=1)
