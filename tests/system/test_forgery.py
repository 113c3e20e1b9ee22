"""A thief of the keyring has the MAC key for good, and ciphertexts are malleable. With a daemon's
help the thief can make any slot pass its seal, so only the directory's hashes stop a forgery."""

import shutil
import struct

import pytest

from harness import CURRENT, messages, overwrite_slot, servers
from harness.plaintext import decrypt, seal
from harness.stores import CAPACITY, noise, record_path, states, stored_slots

HONEST, FORGED = b"pay 100 to A", b"pay 999 to B"
# Its second extent, of several slots, holds the order. A private read fetches those one by one.
LARGE = noise(64 * CAPACITY) + HONEST + noise(2 * CAPACITY, 1)
Q, SCALE = 2**48 - 16383, 65535


class Thief:
    """Steals the keyring of a store under blmr, and reads its slots, now."""

    def __init__(self, lab, daemon):
        self.lab = lab
        stolen = record_path(lab.owner).read_bytes()[12:-32]
        self.record = messages("keyring").Record.FromString(stolen)
        self.slots = decrypt(self.record, self.record.store.key, stored_slots(lab, daemon))

    def find(self, text):
        (index,) = [i for i, slot in enumerate(self.slots) if text in slot]
        return index

    def rewrite(self, daemon, index, alter):
        """Turns the slot's plaintext into `alter` of it, under any later key."""
        old = self.slots[index]
        new = seal(self.record, index, alter(old[:-16]))

        def shift(cipher):
            cipher = bytearray(cipher)
            words = zip(struct.iter_unpack("<I", old), struct.iter_unpack("<I", new))
            for j, ((was,), (now,)) in enumerate(words):
                value = int.from_bytes(cipher[32 + 6 * j :][:6], "little") + SCALE * (now - was)
                cipher[32 + 6 * j : 38 + 6 * j] = (value % Q).to_bytes(6, "little")
            return bytes(cipher)

        overwrite_slot(daemon, self.lab.owner, index, shift)

    def forge(self, daemon, honest=HONEST, forged=FORGED):
        self.rewrite(daemon, self.find(honest), lambda body: body.replace(honest, forged))


def make(lab, daemons, content, *flags, release=CURRENT):
    client = lab.owner if release == CURRENT else lab.owner.released(release)
    client.run("create", "s", *servers(daemons), *flags)
    if "--slots" in flags:
        client.run("write", "s", 7, input=content)
    else:
        client.run("put", "s", "-", "--as", "order", input=content)
    return Thief(lab, daemons[0])


@pytest.mark.parametrize(
    "content", [HONEST, pytest.param(LARGE, marks=pytest.mark.plain)], ids=["small", "large"]
)
@pytest.mark.parametrize(
    "made_by, served_by", [(CURRENT, CURRENT), ("0.1.0", CURRENT), ("0.1.0", "0.1.0")]
)
def test_a_thief_cannot_forge_after_key_replace(lab, owner, content, made_by, served_by):
    daemon = lab.daemon(release=served_by)
    thief = make(lab, [daemon], content, release=made_by)
    assert ("now pinned" in owner.run("key", "replace").stderr) == (made_by != CURRENT)
    del owner.key
    assert "key replace" not in owner.run("verify", "s").stderr
    assert owner.run("get", "s", "order").stdout == content
    thief.forge(daemon)
    for flags in [[], ["--private"]] + [["--pir", "lwe"]] * (made_by == CURRENT):
        output = owner.run("get", "s", "order", *flags, code=4).stdout
        assert content.startswith(output) and HONEST not in output
    owner.run("get", "s", "order", "-o", "order", code=4)
    assert not (lab.directory / "order").exists()
    assert "'order'" in owner.run("verify", "s", code=4).stderr
    assert states(owner) == ["suspect"]


def test_the_forgery_passes_while_old_data_has_no_hashes(lab, owner):
    """This shows that the other tests' forgeries are good ones."""
    daemon = lab.daemon()
    thief = make(lab, [daemon], HONEST, release="0.1.0")
    owner.run("put", "s", "-", "--as", "new", input=b"pay 5 to C")
    later = Thief(lab, daemon)
    thief.forge(daemon)
    assert owner.run("get", "s", "order").stdout == FORGED
    assert "`ismr key replace` adds them" in owner.run("verify", "s").stderr
    later.forge(daemon, b"pay 5 to C", b"pay 9 to D")
    owner.run("get", "s", "new", code=4)


@pytest.mark.parametrize("made_by", [CURRENT, "0.1.0"])
def test_no_slot_of_an_array_can_be_forged_written_or_not(lab, owner, made_by):
    daemon = lab.daemon()
    thief = make(lab, [daemon], HONEST, "--slots", 200, "--slot-size", 32, release=made_by)
    owner.run("key", "replace")
    del owner.key
    assert owner.run("read", "s", 7, 8).stdout == HONEST
    thief.forge(daemon)
    thief.rewrite(daemon, 8, lambda body: body[:24] + struct.pack("<I", 12) + FORGED + body[40:])
    for index in (7, 8):
        for flags in [], ["--pir", "lwe"]:
            assert owner.run("read", "s", index, *flags, code=4).stdout == b""
    assert owner.json("verify", "s", code=4)["servers"][0]["bad_slots"] == 2


@pytest.mark.parametrize("content", [HONEST, LARGE], ids=["small", "large"])
def test_an_honest_replica_outdoes_the_forger(lab, owner, content):
    daemons = lab.daemons(3)
    thief = make(lab, daemons, content)
    owner.run("rotate", "s")
    thief.forge(daemons[0])
    assert owner.run("get", "s", "order", "--pir", "shamir").stdout == content
    thief.forge(daemons[1])
    assert owner.run("get", "s", "order").stdout == content
    report = owner.json("verify", "s", code=4)["servers"]
    assert [server["bad_slots"] for server in report] == [1, 1, 0]
    owner.run("repair", "s")
    assert states(owner) == ["suspect", "suspect", "ok"]
    assert stored_slots(lab, daemons[0]) == stored_slots(lab, daemons[2])


def test_a_forged_row_that_passes_its_seal_gives_way_to_the_honest_one(lab, owner):
    """On three daemons, every second query for the forged row has a decoding that yields it."""
    daemons = lab.daemons(3)
    content = noise(8 * CAPACITY) + HONEST + noise(56 * CAPACITY, 1)
    thief = make(lab, daemons, content)
    for _ in range(8):
        thief.forge(daemons[0])
        assert owner.run("get", "s", "order", "--pir", "shamir").stdout == content
        assert states(owner) == ["suspect", "ok", "ok"]
        owner.run("repair", "s", "--trust")


def test_a_forgery_in_a_shared_slot_is_not_copied_to_the_honest_daemon(lab, owner):
    daemons = lab.daemons(2)
    (lab.directory / "d").mkdir()
    content = noise(2 * CAPACITY) + HONEST
    (lab.directory / "d/a").write_bytes(content)
    (lab.directory / "d/b").write_bytes(b"shares the last slot of a")
    slow = lab.proxy(daemons[1])
    owner.run("create", "s", *servers([daemons[0], slow]))
    owner.run("put", "s", "d")
    Thief(lab, daemons[0]).forge(daemons[0])
    slow.on_request = lambda request: slow.delay(0.2) if request.HasField("get_status") else None
    owner.run("rm", "s", "d/b")
    assert states(owner) == ["suspect", "ok"]
    assert owner.run("get", "s", "d/a").stdout == content


@pytest.mark.parametrize("made_by", [CURRENT, "0.1.0"])
def test_a_forged_page_of_the_directory_is_refused_and_its_daemon_passed_over(lab, owner, made_by):
    daemons = lab.daemons(2)
    slow = lab.proxy(daemons[1])
    make(lab, [daemons[0], slow], HONEST, release=made_by).forge(daemons[0], b"order", b"other")
    slow.on_request = lambda request: slow.delay(0.2)
    shutil.rmtree(owner.home / "cache")
    if made_by != CURRENT:
        assert owner.run("ls", "s", code=4).stdout == b""
    assert "order" in owner.run("ls", "s").text
    assert states(owner) == ["suspect", "ok"]


@pytest.mark.parametrize("count, caught", [(2, ["suspect"] * 2), (3, ["suspect", "ok", "ok"])])
def test_replicas_that_disagree_are_not_pinned(lab, owner, count, caught):
    daemons = lab.daemons(count)
    make(lab, daemons, HONEST, release="0.1.0").forge(daemons[0])
    owner.run("key", "replace", code=4)
    del owner.key
    assert states(owner) == caught
    fresh = lab.daemon()
    owner.run("repair", "s", "--replace", daemons[0].url, fresh.url, "--trust")
    owner.run("key", "replace")
    assert owner.run("get", "s", "order").stdout == HONEST
