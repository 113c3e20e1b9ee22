"""What get -o writes: empty directories as targets, merging, holes, hard links and owners."""

import os
import re
import stat
import subprocess

import pytest

from harness.load import INSPECTABLE
from harness.stores import BOUND_BY_MODES, describe_tree, make_store, make_tree, noise

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files to other users")
OTHER = 4321


@pytest.fixture
def daemon(lab):
    return make_store(lab, 1)[0]


@pytest.fixture
def tree(owner, daemon, tmp_path):
    """A tree that is stored as t."""
    tree = make_tree(tmp_path / "t", {"a": "A", "d/b": noise(50_000), "d/e/c": "C", "z": "Z"})
    (tree / "link").symlink_to("d")
    (tree / "d").chmod(0o750)
    owner.run("put", "s", tree)
    return tree


def texts(root):
    """The content of each file, and the target of each link."""
    return {name: kept[2] for name, kept in describe_tree(root).items() if kept[2] is not None}


def mounted(*paths):
    """A prefix for a command to which each of `paths` is a mount point."""
    script = "".join(f'mount --bind "{path}" "{path}" && ' for path in paths) + 'exec "$@"'
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "sh"]
    if subprocess.run([*prefix, "true"], capture_output=True).returncode != 0:
        pytest.skip("this user cannot mount")
    return prefix


@pytest.mark.parametrize("way", ["dot", "full path", "locked parent", "mount point"])
def test_an_empty_directory_is_filled_in_place(owner, tree, tmp_path, way):
    target = tmp_path / "parent/target"
    target.mkdir(parents=True)
    inode = target.stat().st_ino
    target.parent.chmod(0o555 if way == "locked parent" else 0o755)
    prefix = mounted(target) if way == "mount point" else BOUND_BY_MODES
    owner.run("get", "s", "t", "-o", "." if way == "dot" else target, cwd=target, prefix=prefix)
    target.parent.chmod(0o755)
    assert describe_tree(target) == describe_tree(tree) and target.stat().st_ino == inode
    assert "--merge" in owner.run("get", "s", "t", "-o", target, code=2).stderr


def test_a_new_file_system_and_a_killed_get_leave_a_directory_empty(owner, tree, tmp_path):
    for name in "lost+found", ".ismr-0123abcd":
        (tmp_path / "out" / name).mkdir(parents=True)
    assert ".ismr-0123abcd" in owner.run("get", "s", "t", "-o", "out").stderr
    assert texts(tmp_path / "out") == texts(tree)


@pytest.mark.parametrize("flags, old", [([], {}), (["--merge"], {"a": b"old", "d/e/c": b"old"})])
def test_a_failure_leaves_the_target_as_it_was(owner, daemon, tmp_path, flags, old):
    tree = make_tree(tmp_path / "t", {"a": "A", "d/e/c": "C", "hole": ""})
    os.truncate(tree / "hole", 64 << 20)
    owner.run("put", "s", tree)
    out = make_tree(tmp_path / "out", old)
    out.mkdir(exist_ok=True)
    out.chmod(0o555)
    before = set(describe_tree(out))
    prefix = [*BOUND_BY_MODES, "prlimit", f"--fsize={32 << 20}"]
    result = owner.run("get", "s", "t", "-o", out, *flags, prefix=prefix, code=3)
    assert "out/hole: File too large" in result.stderr
    assert (set(describe_tree(out)), texts(out)) == (before, old)
    assert stat.S_IMODE(out.stat().st_mode) == 0o555
    out.chmod(0o755)


@pytest.mark.plain
@pytest.mark.parametrize("count, sync", [(2, "fsync"), (50, "syncfs")])
def test_data_is_synced_before_it_is_named_and_names_after(owner, daemon, tmp_path, count, sync):
    owner.run("put", "s", make_tree(tmp_path / "t", {f"f{i}": "x" for i in range(count)}))
    trace = [*INSPECTABLE, "strace", "-y", "-o", "trace", "-e", "trace=fsync,syncfs,/^rename"]
    if subprocess.run([*trace, "true"], cwd=tmp_path, capture_output=True).returncode != 0:
        pytest.skip("this user cannot trace")
    owner.run("get", "s", "t", "-o", "out", prefix=trace)
    before, after = re.split(r'rename.*"out".*', (tmp_path / "trace").read_text())
    synced = re.findall(r"^(\w+)\(\d+<.*/\.ismr-\w+(.*)>\)", before, re.M)
    assert synced == [(sync, name) for name in (["/x/f0", "/x/f1", "/x"] if count == 2 else [""])]
    assert re.findall(r"^fsync\(\d+<(.*)>", after, re.M) == [f"{tmp_path}/out", f"{tmp_path}"]


def test_a_merge_replaces_files_and_leaves_the_others(owner, tree, tmp_path):
    others = {"mine": b"1", "d/mine": b"2"}
    out = make_tree(tmp_path / "out", {"a": "old", "d/e": "a file", "link": "a file", **others})
    (out / "z").mkdir()
    os.link(out / "a", tmp_path / "other name")
    owner.run("get", "s", "t", "-o", out, "--merge")
    merged = describe_tree(out)
    assert {name: merged.pop(name)[2] for name in others} == others
    assert merged == describe_tree(tree)
    assert (tmp_path / "other name").read_text() == "old"

    owner.run("get", "s", "t", "-o", "new", "--merge")
    assert describe_tree(tmp_path / "new") == describe_tree(tree)


def test_a_merge_writes_through_no_link(owner, tree, tmp_path):
    outside = make_tree(tmp_path / "outside", {"a": "1", "b": "2", "c": "3"})
    out = tmp_path / "out"
    (out / "d").mkdir(parents=True)
    for name, to in ("a", "a"), ("z", "absent"), ("d/b", ""), ("d/e", ""):
        (out / name).symlink_to(outside / to)
    before = describe_tree(outside)
    owner.run("get", "s", "t", "-o", out, "--merge")
    assert describe_tree(out) == describe_tree(tree)

    # One merge makes a link, and the next has a file under that name, with no stored parent.
    (tmp_path / "planted").mkdir()
    (tmp_path / "planted/way").symlink_to(outside)
    owner.run("put", "s", "planted")
    owner.run("put", "s", "-", "--as", "implied/way/a", input="new")
    for name in "planted", "implied":
        owner.run("get", "s", name, "-o", out, "--merge")
    assert not (out / "way").is_symlink() and (out / "way/a").read_text() == "new"

    (tmp_path / "top").symlink_to(outside)
    for name in "t", "t/a":
        assert "top/" in owner.run("get", "s", name, "-o", "top", "--merge", code=2).stderr
    assert describe_tree(outside) == before
    owner.run("get", "s", "t/a", "-o", "top/", "--merge")
    assert (outside / "a").read_text() == "A"


def test_a_merge_deletes_no_directory_with_content(owner, tree, tmp_path):
    out = make_tree(tmp_path / "out", {"a": "old", "z/precious": "kept"})
    result = owner.run("get", "s", "t", "-o", "out", "--merge", code=2)
    assert "out/z" in result.stderr and "not empty" in result.stderr
    assert sorted(os.listdir(out)) == ["a", "z"]
    assert texts(out) == {"a": b"old", "z/precious": b"kept"}


def test_a_read_only_tree_can_be_merged_again(owner, tree, tmp_path):
    folders = ".", "d", "d/e"
    for name in folders:
        (tree / name).chmod(0o555)
    for text in "first", "second":
        (tree / "d/e/c").write_text(text)
        owner.run("put", "s", tree)
        owner.run("get", "s", "t", "-o", "out", "--merge", prefix=BOUND_BY_MODES)
        assert describe_tree(tmp_path / "out") == describe_tree(tree)
    for name in folders:
        (tree / name).chmod(0o755)
        (tmp_path / "out" / name).chmod(0o755)


def test_a_merge_spans_mount_points(owner, tree, tmp_path):
    for name in "d/one", "d/two":
        os.link(tree / "a", tree / name)
    owner.run("put", "s", tree)
    out = make_tree(tmp_path / "out", {"d/b": "old"})
    merge = "get", "s", "t", "-o", out, "--merge", "--archive"
    assert "out/d/b" in owner.run(*merge, prefix=mounted(out / "d/b"), code=2).stderr
    assert texts(out) == {"d/b": b"old"}
    owner.run(*merge, prefix=mounted(out / "d"))
    assert describe_tree(out) == describe_tree(tree)
    assert [(out / name).stat().st_nlink for name in ("a", "d/one", "d/two")] == [1, 2, 2]


@as_root
def test_a_merge_needs_only_the_directories_that_it_writes_in(owner, daemon, tmp_path):
    owner.run("put", "s", make_tree(tmp_path / "t", {"mine/f": "new"}))
    out = make_tree(tmp_path / "out", {"mine/f": "old"})
    os.chown(out, OTHER, OTHER)
    out.chmod(0o755)
    owner.run("get", "s", "t", "-o", out, "--merge", prefix=BOUND_BY_MODES)
    owner.run("put", "s", make_tree(tmp_path / "t", {"mine/f": "newer", "top": ""}))
    result = owner.run("get", "s", "t", "-o", out, "--merge", prefix=BOUND_BY_MODES, code=2)
    assert "out/top: Permission denied" in result.stderr
    assert texts(out) == {"mine/f": b"new"} and os.listdir(out / "mine") == ["f"]


def test_sparse_files_stay_sparse(owner, daemon, tmp_path):
    size, tree = 16 << 20, tmp_path / "t"
    tree.mkdir()
    for name, offsets in ("empty", []), ("middle", [5 << 20]), ("ends", [0, size - 5000]):
        with open(tree / name, "wb") as file:
            file.truncate(size)
            for offset in offsets:
                file.seek(offset)
                file.write(noise(5000, offset))
    if (tree / "middle").stat().st_blocks * 512 >= size:
        pytest.skip("this file system has no holes")
    assert owner.json("put", "s", tree)["sent_bytes"] < 1 << 20
    owner.run("get", "s", "t", "-o", "out")
    assert describe_tree(tmp_path / "out") == describe_tree(tree)
    assert sum(path.stat().st_blocks * 512 for path in (tmp_path / "out").iterdir()) < 1 << 20
    assert owner.run("get", "s", "t/middle").stdout == (tree / "middle").read_bytes()


def test_archive_restores_hard_links(owner, daemon, tmp_path):
    tree = make_tree(tmp_path / "t", {"a": noise(40_000), "b": noise(40_000), "d/empty": ""})
    for old, new in ("a", "d/a2"), ("a", "d/a3"), ("b", "b2"), ("d/empty", "empty2"):
        os.link(tree / old, tree / new)
    for name in "a", "b":
        os.utime(tree / name, (1, 1))
    owner.run("put", "s", tree)

    def linked(name, *flags):
        out = tmp_path / f"out{len(name)}{len(flags)}"
        owner.run("get", "s", name, "-o", out, *flags)
        assert describe_tree(out) == describe_tree(tmp_path / name)
        inodes = {}
        for file in sorted(texts(out)):
            inodes.setdefault((out / file).stat().st_ino, []).append(file)
        return [files for files in inodes.values() if len(files) > 1]

    assert linked("t") == []
    assert linked("t", "--archive") == [["a", "d/a2", "d/a3"], ["b", "b2"], ["d/empty", "empty2"]]
    assert linked("t/d", "--archive") == [["a2", "a3"]]


@as_root
def test_set_id_bits_stay_with_their_owners(owner, daemon, tmp_path):
    ids = {"theirs": (OTHER, OTHER), "d/group": (0, OTHER), "own": (0, 0)}
    tree = make_tree(tmp_path / "t", dict.fromkeys(ids, "#!/bin/sh"))
    for name in ids:
        os.chown(tree / name, *ids[name])
        (tree / name).chmod(0o6755)
    (tree / "link").symlink_to("own")
    for name in ".", "d", "link":
        os.lchown(tree / name, OTHER, OTHER + 1)
    owner.run("put", "s", tree)

    def owners(root):
        infos = {name: (root / name).lstat() for name in describe_tree(root)}
        return {name: (info.st_uid, info.st_gid) for name, info in infos.items()}

    assert "off 2 files" in owner.run("get", "s", "t", "-o", "plain").stderr
    modes = [stat.S_IMODE((tmp_path / "plain" / name).stat().st_mode) for name in ids]
    assert modes == [0o755, 0o4755, 0o6755]
    assert set(owners(tmp_path / "plain").values()) == {(0, 0)}
    for out, *flags in ["whole"], ["plain", "--merge"]:
        assert not owner.run("get", "s", "t", "-o", out, "--archive", *flags).stderr
        assert describe_tree(tmp_path / out) == describe_tree(tree)
        assert owners(tmp_path / out) == owners(tree)

    no_chown = ["setpriv", "--bounding-set=-chown"]
    result = owner.run("get", "s", "t/theirs", "-o", "file", "--archive", prefix=no_chown)
    assert "refused the stored owner of 1 file" in result.stderr
    assert stat.S_IMODE((tmp_path / "file").stat().st_mode) == 0o755
