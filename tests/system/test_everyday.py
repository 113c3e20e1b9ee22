"""The flags of put, and ls, mv and get --range."""

import os
import random
import re
import subprocess

import pytest

from harness.stores import BOUND_BY_MODES, CAPACITY, make_store, make_tree, noise, stored_slots

NAMES = [
    "a.o", "keep.o", "a.c", "build/x", "src/build/x", "src/build.c", "cache/x", "src/cache",
    "doc/a.html", "doc/api/b.html", "src/doc/c.html", "logs/x", "src/deep/logs/x", "a/b", "a/x/y/b",
    "a/xb", "all/x", "all/kept", "all/in/x", "gone/kept", "#hash", "# comment", "!bang", "star*",
    "stars", "space", "space ", "trimmed", "n1", "nx", "q]", "qa", "é", "üx", "[open", "back\\",
]  # fmt: skip
PATTERNS = """\
# comment
*.o
!keep.o
/build
cache/
doc/*.html
**/logs
a/**/b
all/**
!all/kept
gone
!gone/kept
\\#hash
\\!bang
star\\*
space\\\x20
trimmed\x20\x20

n[![:digit:]]
q[]b-d]
é
?x
[open
back\\
"""


@pytest.fixture
def daemon(lab):
    return make_store(lab, 1)[0]


def names(owner, *arguments):
    return sorted(line["name"] for line in owner.json_lines("ls", "s", *arguments))


def counts(summary):
    return [summary[key] for key in ("files", "changed", "removed", "skipped")]


def kept_by_git(tree, patterns):
    git = ["git", f"--git-dir={tree.parent}/git", f"--work-tree={tree}"]
    environment = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
    subprocess.run([*git, "init", "-q", "--template="], check=True, env=environment)
    git += ["ls-files", "-z", "--others", f"--exclude-from={patterns}"]
    found = subprocess.check_output(git, cwd=tree, env=environment).decode().split("\0")[:-1]
    return sorted(f"{tree.name}/{name}" for name in found)


def test_patterns_exclude_what_git_ignores(owner, daemon, tmp_path):
    tree = make_tree(tmp_path / "t", dict.fromkeys(NAMES, ""))
    (tree / "doc/cache").symlink_to("api")
    patterns = tmp_path / "patterns"
    patterns.write_text(PATTERNS)
    expected = kept_by_git(tree, patterns)
    assert {"t/keep.o", "t/doc/cache"} < set(expected) and len(expected) == 18
    for encoding, end in ("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"):
        patterns.write_bytes(PATTERNS.replace("\n", end).encode(encoding))
        result = owner.run("put", "s", tree, "--exclude-from", patterns)
        assert re.findall("'(.*)' matches nothing", result.stderr) == ["[open", "back\\"]
        assert names(owner) == expected


def test_random_patterns_exclude_what_git_ignores(owner, daemon, tmp_path):
    rng = random.Random(1)
    folders = ["", "a/", "ab/", "a/a/", "a/ab/", "ab/a/", "a/ab/a/"]
    files = [folder + name for folder in folders for name in ("b", "ba", "aab", "-")]
    tree, patterns = make_tree(tmp_path / "t", dict.fromkeys(files, "")), tmp_path / "patterns"
    parts = "a ab b * ** ? a* *b *a* ?? [ab] [!a]* [a-] [^-b]? \\a*".split()
    for _ in range(25):
        patterns.write_text("".join(
            rng.choice(["", "", "/", "!", "!/"])
            + "/".join(rng.choices(parts, k=rng.randint(1, 4)))
            + rng.choice(["\n", "\n", "/\n"])
            for _ in range(5)
        ))  # fmt: skip
        shown = owner.run("put", "s", tree, "--dry-run", "--exclude-from", patterns).text
        assert sorted(shown.split()[1::2]) == kept_by_git(tree, patterns), patterns.read_text()


def test_flags_override_files_of_patterns(owner, daemon, tmp_path):
    tree = make_tree(tmp_path / "t", dict.fromkeys(["a.o", "b.o", "#c#", "d", "shut/e"], ""))
    (tree / "shut").chmod(0)
    flags = "--exclude", "!a.o", "--exclude", "#*", "--exclude", "shut/", "--exclude", "./d"
    flags += "--exclude-from", "/dev/stdin"
    result = owner.run("put", "s", tree, *flags, input="*.o", prefix=BOUND_BY_MODES)
    (tree / "shut").chmod(0o700)
    assert "'./d' matches nothing" in result.stderr
    assert names(owner) == ["t/a.o", "t/d"]

    (tmp_path / "nul").write_bytes(b"one name\0another name\0")
    for bad in "absent", "nul", "t":
        assert bad in owner.run("put", "s", tree, "--exclude-from", bad, code=2).stderr
    assert names(owner) == ["t/a.o", "t/d"]


def test_a_dry_run_tells_what_a_put_then_does(lab, owner, daemon, tmp_path):
    tree = make_tree(tmp_path / "t", {"same": "1", "edited": "2", "d/gone": "3"})
    first = owner.run("put", "s", tree)
    assert re.fullmatch(r"ismr: 3 files: 3 new or changed, 0 removed; sent .*B\n", first.stderr)
    assert not first.stdout
    make_tree(tree, {"edited": "22", "new\\\n": "4"})
    (tree / "d/gone").unlink()

    before = owner.json("status", "s")["version"], stored_slots(lab, daemon)
    result = owner.run("put", "s", tree, "--dry-run")
    assert sorted(result.text.splitlines()) == [
        r"added    t/new\\\n", "changed  t/edited", "removed  t/d/gone"
    ]  # fmt: skip
    assert "nothing was stored" in result.stderr
    assert counts(owner.json("put", "s", tree, "--dry-run")) == [3, 2, 1, 0]
    assert (owner.json("status", "s")["version"], stored_slots(lab, daemon)) == before

    summary = owner.json("put", "s", tree)
    assert counts(summary) == [3, 2, 1, 0] and summary["sent_bytes"] > 0 and len(summary) == 5
    assert counts(owner.json("put", "s", tree)) == [3, 0, 0, 0]


def test_what_is_unreadable_keeps_its_stored_content(owner, daemon, tmp_path):
    old = {"file": "old 1", "shut/f": "old 2", "blind/f": "old 3", "open": "old 4"}
    tree = make_tree(tmp_path / "t", old)
    owner.run("put", "s", tree)
    make_tree(tree, dict.fromkeys([*old, "never"], "newer"))
    for name, mode in ("file", 0), ("never", 0), ("shut", 0), ("blind", 0o400):
        (tree / name).chmod(mode)
    refused = owner.run("put", "s", tree, code=2, prefix=BOUND_BY_MODES)
    assert "--skip-unreadable" in refused.stderr
    assert owner.run("get", "s", "t/open").text == "old 4"

    result = owner.run("put", "s", tree, "--skip-unreadable", prefix=BOUND_BY_MODES)
    for name in "t/file", "t/never", "t/shut", "t/blind/f", "0 removed, 4 skipped":
        assert name in result.stderr
    stored = {name[2:]: owner.run("get", "s", name).text for name in names(owner)}
    assert stored == {**old, "open": "newer"}
    for root in "absent", tree / "shut":
        owner.run("put", "s", root, "--skip-unreadable", code=2, prefix=BOUND_BY_MODES)
    for name in "shut", "blind":
        (tree / name).chmod(0o700)


def test_a_commands_output_is_stored_only_if_it_succeeds(owner, daemon):
    put = "put", "s", "--as", "dump", "--command"
    result = owner.run(*put, "echo good | tr a-z A-Z; echo aside >&2")
    assert "aside" in result.stderr and not result.stdout
    for command in "head -c 3000000 /dev/zero; exit 7", "echo part; kill -9 $$", "no-such-program":
        assert "command" in owner.run(*put, command, code=3).stderr
    assert owner.run("get", "s", "dump").text == "GOOD\n"


@pytest.mark.parametrize(
    "line, words",
    [
        ("put s", "too few arguments"),
        ("put s --command true", "--as NAME"),
        ("put s --as n --command tar src", "either a PATH or --command"),
        ("put s --as n --command=", "--command is empty"),
        ("put s - --as n --exclude x", "not to a stream"),
        ("get s n --merge", "--merge needs -o"),
        ("get s n --archive -o -", "--archive needs -o"),
        ("mv s a", "too few arguments"),
    ],
)
def test_flags_that_do_not_fit_are_refused(owner, line, words):
    assert words in owner.run(*line.split(), code=2).stderr


def test_a_file_put_as_a_directory_goes_inside(owner, daemon, tmp_path):
    make_tree(tmp_path, {"docs/old": "", "new": ""})
    owner.run("put", "s", "docs")
    owner.run("put", "s", "new", "--as", "docs/")
    owner.run("put", "s", "new", "--as", "fresh/")
    owner.run("put", "s", "-", "--as", "docs/", code=2)
    assert names(owner) == ["docs/new", "docs/old", "fresh/new"]


def test_ls_of_a_path(owner, daemon, tmp_path):
    tree = make_tree(tmp_path / "t", {"a/f": bytes(123456), "a.txt": "", "ab/empty.txt": ""})
    (tree / "ab/empty").mkdir()
    (tree / "a/link").symlink_to("f")
    (tree / "a/f").chmod(0o4750)
    (tree / "a").chmod(0o1770)
    os.utime(tree / "a/f", (0, 1234567890))
    owner.run("put", "s", tree)
    assert names(owner, "t/a") == names(owner, "./t/a/") == ["t/a/f", "t/a/link"]
    assert names(owner, "t/a.txt") == ["t/a.txt"]
    assert names(owner, "t/a", "-l") == ["t/a", "t/a/f", "t/a/link"]
    plain = [line[30:] for line in owner.run("ls", "s", "t").text.splitlines()]
    assert plain == ["t/a/f", "t/a/link -> f", "t/a.txt", "t/ab/empty/", "t/ab/empty.txt"]
    assert "t/b" in owner.run("ls", "s", "t/b", code=1).stderr

    ids = [(tree / "a/f").stat().st_uid, (tree / "a/f").stat().st_gid]
    text = owner.run("ls", "s", "t/a", "-l", env={"TZ": "UTC"}).text
    folder, file, link = (line.split() for line in text.splitlines())
    assert file == ["-rwsr-x---", *map(str, ids), "123456", "2009-02-13", "23:31:30", "t/a/f"]
    assert (folder[0], folder[-1]) == ("drwxrwx--T", "t/a/")
    assert (link[0], link[-3:]) == ("lrwxrwxrwx", ["t/a/link", "->", "f"])
    entry = owner.json("ls", "s", "t/a/f")
    assert [entry["owner"], entry["group"]] == ids

    owner.run("put", "s", "-", "--as", "stream")
    assert owner.run("ls", "s", "stream", "-l").text.split()[1:4] == ["-", "-", "0"]
    assert owner.json("ls", "s", "stream")["owner"] is None


def test_ls_shows_no_two_names_alike(owner, daemon, tmp_path):
    files = dict.fromkeys([os.fsdecode(b"\xe9"), r"\xe9", "\n", r"\n"], "")
    owner.run("put", "s", make_tree(tmp_path / "t", files))
    shown = {line.split()[-1] for line in owner.run("ls", "s").text.splitlines()}
    assert shown == {r"t/\xe9", r"t/\\xe9", r"t/\n", r"t/\\n"}


def test_mv(owner, daemon, tmp_path):
    big = noise(1_000_000)
    files = {"big": big, "a": "A", "b": "B", "d/f": "F", "e/d/g": "G"}
    owner.run("put", "s", make_tree(tmp_path / "t", files))
    before = owner.json_lines("ls", "s", "-l")
    for old, new, code in [
        ("t/absent", "x", 1),
        ("t/d", "t/d/inside", 2),
        ("t/d", "t/d", 2),
        ("t/d", "t/a", 2),
        ("t/d", "t/e", 2),
        ("t/a", "t/b/under", 2),
        ("t/a", "../out", 2),
    ]:
        assert owner.run("mv", "s", old, new, code=code).stderr
    assert owner.json_lines("ls", "s", "-l") == before

    sent = re.search(r"sent (\d+) bytes", owner.run("mv", "s", "t", "u", "--stats").stderr)
    assert int(sent[1]) < len(big) / 4
    for old, new in ("u/a", "u/b"), ("u/big", "u/d"), ("u/d", "new/"), ("u/e/d/g", "g"):
        owner.run("mv", "s", old, new)
    stored = {name: owner.run("get", "s", name).stdout for name in names(owner)}
    assert stored == {"u/b": b"A", "new/d/big": big, "new/d/f": b"F", "g": b"G"}
    owner.run("verify", "s")


def test_a_range_gives_those_bytes(lab, owner, tmp_path):
    make_store(lab, 2)
    (tmp_path / "t").mkdir()
    with open(tmp_path / "t/f", "wb") as file:
        file.write(noise(3 * CAPACITY))
        file.seek(4 << 20)
        file.write(noise(1000, 1))
    data = (tmp_path / "t/f").read_bytes()
    owner.run("put", "s", "t")
    size, tail = len(data), 4 << 20
    for offset, length, *flags in [
        (0, 1), (CAPACITY - 1, CAPACITY + 2), (7, 0), (2 << 20, 99), (tail - 5, 10),
        (size - 3, 99), (size, 1), (size + 99, 1), (1, 2**63 - 1),
        (CAPACITY + 5, 9, "--private"), (2 << 20, 9, "--private"), (tail - 5, 9, "--pir", "shamir"),
    ]:  # fmt: skip
        got = owner.run("get", "s", "t/f", "--range", f"{offset}:{length}", *flags).stdout
        assert got == data[offset : offset + length], (offset, length)
    assert owner.run("get", "s", "t/f", "--range", "4M:").stdout == data[tail:]
    owner.run("get", "s", "t/f", "--range", f"{tail - 5}:10", "-o", "part")
    assert (tmp_path / "part").read_bytes() == data[tail - 5 : tail + 5]

    for bad in "", "5", "a:b", "-1:5", "1:-5", "1:2:3", "1-5", f"{2**64}:1":
        result = owner.run("get", "s", "t/f", f"--range={bad}", code=2)
        assert "OFFSET:LENGTH" in result.stderr and not result.stdout
    owner.run("get", "s", "t", "--range", "0:1", "-o", "tree", code=2)
    assert not (tmp_path / "tree").exists()
