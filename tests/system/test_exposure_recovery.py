"""ismr exposure with a leaked recovery key, against what a real recovery opens."""

import shutil

import pytest

from harness import servers


def exposure(owner, words):
    return owner.json("exposure", *words.split())


@pytest.mark.parametrize(
    "words, covered, live, opened, exposed",
    [
        ("--recovery-key 6", [1, 8], [6, 8], [6, 7, 8], [6, 7, 8]),
        ("--recovery-key 8 --recovery-key 7 --data 2", [1, 8], [7, 8], [2, 7, 8], [2, 7, 8]),
        ("--recovery-key 1 --recovery-set 7 --data 6", [7, 8], [7, 8], [7, 8], [7, 8]),
        ("--recovery-key 4 --recovery-replaced 4 --data 5", [1, 4], [4, 4], [4], [4]),
        ("--recovery-key 5 --recovery-replaced 4", [1, 4], None, [], []),
        ("--recovery-key 5 --recovery-replaced 4 --data 4 --token 5", [1, 4], None, [4], [4, 5]),
        # A token comes with the escrow of the key that it leads to, once the recovery key is set.
        ("--recovery-key 8 --recovery-replaced 4 --token 3", [1, 4], None, [3], [2, 3]),
        ("--recovery-key 8 --recovery-set 3 --recovery-replaced 4 --token 3", [3, 4], None, [], []),
    ],
)
def test_what_a_recovery_key_reaches(owner, words, covered, live, opened, exposed):
    report = exposure(owner, f"--epochs 8 {words}")
    still_set = "replaced" not in words
    assert report["recovery"] == {
        "covered": covered, "live": live, "opened": opened, "still_set": still_set
    }  # fmt: skip
    assert report["exposed"] == exposed
    assert not live or set(range(live[0], live[1] + 1)) <= set(report["compromised"])
    text = owner.run("exposure", "--epochs", 8, *words.split()).text
    assert ("--old LEAKED_FILE" in text) == still_set and ("owner's rights" in text) == bool(live)
    assert max(map(len, text.splitlines())) < 80


@pytest.mark.parametrize(
    "words",
    [
        "--recovery-set 1", "--recovery-replaced 1", "--recovery-key 4", "--recovery-key 0",
        "--recovery-key 1 --recovery-set 3 --recovery-replaced 2", "--recovery-key 2020-01-01",
    ],
)  # fmt: skip
def test_an_impossible_history_is_refused(owner, words):
    assert owner.run("exposure", "--epochs", 3, *words.split(), code=2).stdout == b""


def test_the_report_agrees_with_real_recoveries_from_old_copies(lab, owner):
    daemon = lab.daemon()

    def copy(source, target):
        daemon.stop()
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(source, target)
        daemon.start()

    def holder_reads(name):
        holder = lab.client()
        holder.run("key", "recover", "old.txt", *servers([daemon]), code=None)
        return holder.run("get", "s", name, code=None).stdout == b"secret"

    owner.run("create", "s", *servers([daemon]))
    assert "never had" in owner.run("exposure", "s", "--recovery-key", 1, code=2).stderr
    for epoch in range(1, 5):
        if epoch == 2:
            owner.run("key", "recovery", "-o", "old.txt")
        owner.run("put", "s", "-", "--as", f"file{epoch}", input="secret")
        copy(daemon.data, lab.directory / f"image{epoch}")
        if epoch == 3:
            owner.run("key", "recovery", "-o", "new.txt", "--old", "old.txt")
        owner.run("rotate", "s")

    history = "s --recovery-set 2 --recovery-replaced 3 --recovery-key 5"
    reports = [exposure(owner, f"{history} --data {epoch}") for epoch in range(1, 5)]
    assert [(file["name"], file["compromised"]) for file in reports[1]["files"]] == [
        ("file1", True),
        ("file2", True),
    ]
    assert not holder_reads("file1")
    opened = []
    for epoch in range(1, 5):
        copy(lab.directory / f"image{epoch}", daemon.data)
        opened.append([epoch] if holder_reads(f"file{epoch}") else [])
    assert [report["compromised"] for report in reports] == opened == [[], [2], [3], []]
