"""Tables whose scheme asks more of their daemons: a packing, or a newer release."""

import os
import zlib

import pytest

from harness import HANG_UP, servers
from harness.damage import rot_slot
from harness.memory import metric
from harness.stores import noise
from table_support import check, people, publish

ROWS, KEYS = people(6000), ["k0", "k5999", "absent"]
NEWER = people(6000, "second")
METRICS = ("--metrics", "127.0.0.1:0")


def packings(daemon):
    return sorted(daemon.data.glob("memories/*/*.packing"))


def packing_of(daemon):
    """A hash of its one packing, without the record at the end."""
    (file,) = packings(daemon)
    return zlib.crc32(file.read_bytes()[:-200])


def made(daemon):
    return metric(daemon, "packings_computed_total")


def sent(proxy):
    return [request.WhichOneof("body") for request in proxy.requests]


@pytest.mark.parametrize("flags", [[], ["--batch", 4]])
def test_publish_has_the_packing_made_before_it_commits(lab, flags):
    daemon, reader = lab.daemon(*METRICS), lab.client()
    proxy = lab.proxy(daemon)
    flags = ["--pir", "rlwe", *flags]
    publish(lab, ROWS, [proxy], *flags)
    assert made(daemon) == 1 and sent(proxy).index("pack") < sent(proxy).index("commit")

    proxy.on_request = lambda request: HANG_UP if request.HasField("pack") else None
    publish(lab, NEWER, (), *flags, code=3)
    proxy.on_request = None
    daemon.kill()
    daemon.start()
    assert check(reader, ROWS, KEYS) == "" and made(daemon) == 0 and "query" in sent(proxy)
    publish(lab, NEWER, (), *flags)
    assert check(reader, NEWER, KEYS) == "" and made(daemon) == len(packings(daemon)) == 1


def test_a_table_that_is_downloaded_gets_no_packing(lab):
    daemon = lab.daemon()
    publish(lab, people(3), [daemon], "--pir", "rlwe")
    check(lab.client(), people(3), ["k1"])
    assert not packings(daemon)


def test_only_an_update_that_is_folded_is_packed_again(lab, owner):
    daemon, reader = lab.daemon(*METRICS), lab.client()
    publish(lab, ROWS, [daemon], "--pir", "rlwe")
    owner.run("update", "t", "--delete", "k0")
    owner.run("key", "recovery", "-o", "recovery.txt")
    assert check(reader, ROWS[1:], KEYS) == "" and made(daemon) == 1
    owner.run("update", "t", "--delete", "k5999", "--fold")
    assert made(daemon) == 2
    assert check(reader, ROWS[1:-1], KEYS) == "" and made(daemon) == 2


def test_a_move_packs_the_table_on_the_new_daemon_alone(lab, owner):
    stays, leaves, comes = lab.daemons(3, *METRICS)
    publish(lab, ROWS, [stays, leaves], "--pir", "rlwe")
    owner.run("repair", "t", "--replace", leaves.url, comes.url)
    assert made(stays) == made(comes) == 1 and not packings(leaves)
    assert packing_of(stays) == packing_of(comes)


def test_repair_mends_the_packing_of_a_running_daemon(lab, owner):
    daemon, reader = lab.daemon(*METRICS), lab.client()
    publish(lab, ROWS, [daemon], "--pir", "rlwe")
    with open(*packings(daemon), "r+b") as file:
        file.write(noise(100_000))
    assert reader.run("lookup", "t.ismr", "k1", code=4).stdout == b""
    owner.run("repair", "t")
    assert made(daemon) == 2
    check(reader, ROWS, KEYS)


def test_repair_replaces_a_packing_that_was_made_of_rotten_slots(lab, owner):
    rotten, sound = lab.daemons(2, *METRICS)
    publish(lab, ROWS, [rotten, sound], "--pir", "rlwe")
    rot_slot(rotten, owner, 0)
    os.remove(*packings(rotten))
    raw = lab.connect(rotten, owner.identity)
    raw.call(*raw.memories(), pack={})
    assert packing_of(rotten) != packing_of(sound)
    owner.run("repair", "t")
    assert packing_of(rotten) == packing_of(sound) and (made(rotten), made(sound)) == (3, 1)


@pytest.mark.parametrize("limit", ["quota", "disk"])
def test_a_packing_without_room_fails_the_publish_and_leaves_the_earlier_version(lab, limit):
    daemon = lab.daemon(*["--max-bytes", "8M"] * (limit == "quota"))
    publish(lab, ROWS, [daemon])
    if limit == "disk":
        daemon.limit_files(8 << 20)
    refusal = publish(lab, NEWER, (), "--pir", "rlwe", code=3).stderr
    assert "packing" in refusal and daemon.url in refusal
    assert not packings(daemon) and len(list(daemon.data.glob("memories/*/*.index"))) == 1
    daemon.limit_files()
    check(lab.client(), ROWS, KEYS)


@pytest.mark.plain
@pytest.mark.parametrize("pir", ["rlwe", "dpf"])
def test_a_daemon_that_is_too_old_is_named_and_sent_no_slot(lab, owner, pir):
    first, second = lab.daemons(2)
    old = lab.proxy(lab.daemon(release="0.1.0"))
    refusal = publish(lab, ROWS, [first, old], "--pir", pir, code=3).stderr
    assert f"{old.url} is too old for --pir {pir}" in refusal

    publish(lab, ROWS, [first, second], "--pir", pir)
    refusal = owner.run("repair", "t", "--replace", second.url, old.url, code=3).stderr
    assert f"{old.url} is too old for --pir {pir}" in refusal
    assert "write" not in sent(old) and not lab.connect(old.target, owner.identity).memories()
    check(lab.client(), ROWS, KEYS)


def test_a_drill_forges_an_answer_under_rlwe(lab, owner):
    daemons, reader = lab.daemons(2, "--drill"), lab.client()
    publish(lab, ROWS, daemons, "--pir", "rlwe")
    owner.run("drill", "byzantines", "t", *servers(daemons[:1]))
    owner.run("drill", "bad-answer", "t", *servers(daemons[:1]))
    daemons[1].stop()
    assert reader.run("lookup", "t.ismr", "k1", code=4).stdout == b""
    check(reader, ROWS, KEYS)


def test_a_drill_finds_no_daemon_to_spare_under_dpf(lab, owner):
    daemons = lab.daemons(2, "--drill")
    publish(lab, ROWS, daemons, "--pir", "dpf")
    assert "u = 0" in owner.run("drill", "byzantines", "t", *servers(daemons[:1]), code=2).stderr
