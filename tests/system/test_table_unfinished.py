"""Publishes that were abandoned, and changes that some daemon never committed."""

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.hashes import SHA256, Hash

from drill_support import record_of
from harness import HANG_UP, messages, servers
from table_support import abandon, check, cut, named, people, publish, show

FIRST, SECOND = people(), people(edition="second")


def version_on(lab, daemon):
    connection = lab.connect(daemon, lab.owner.identity)
    (memory,) = connection.memories()
    return connection.status(memory).state.revision.version


@pytest.mark.parametrize("pir", ["shamir", "ldc", "lwe"])
def test_an_abandoned_manifest_blocks_nobody(lab, pir):
    daemons, reader = lab.daemons(3), lab.client()
    keeper = lab.proxy(daemons[0])
    publish(lab, FIRST, [keeper, *daemons[1:]], "--pir", pir)
    show(keeper, label := abandon(lab, keeper, "--pir", pir))
    assert named(check(reader, FIRST, ["k1", "absent"]), daemons) == [0]
    keeper.on_reply = None
    assert check(reader, FIRST, ["k1"]) == ""

    publish(lab, third := people(edition="third"), (), "--pir", pir)
    show(keeper, label)
    assert named(check(reader, third, ["k1"]), daemons) == [0]


def test_a_version_that_could_not_be_read_does_not_shut_out_the_one_in_service(lab):
    daemons, reader = lab.daemons(2), lab.client()
    keeper = lab.proxy(daemons[0])
    publish(lab, FIRST, [keeper, daemons[1]])
    show(keeper, abandon(lab, keeper))
    reader.run("lookup", "t.ismr", "k1", code=3)
    keeper.on_reply = None
    assert check(reader, FIRST, ["k1"]) == ""


def test_an_abandoned_manifest_of_a_newer_format_blocks_nobody(lab, owner):
    daemons, reader = lab.daemons(3), lab.client()
    keeper = lab.proxy(daemons[0])
    publish(lab, FIRST, [keeper, *daemons[1:]])
    manifest = messages("table").Manifest.FromString(abandon(lab, keeper)[64:])
    manifest.format = 99
    digest = Hash(SHA256())
    digest.update(packed := manifest.SerializeToString())
    signer = Ed25519PrivateKey.from_private_bytes(record_of(owner, "t").table.signing_seed)
    show(keeper, signer.sign(b"ismr manifest\0" + digest.finalize()) + packed)
    assert named(check(reader, FIRST, ["k1"]), daemons) == [0]
    daemons[1].stop()
    assert "upgrade ismr" in reader.run("lookup", "t.ismr", "k1", code=2).stderr


@pytest.mark.parametrize("missed, rows", [([2], SECOND), ([1, 2], FIRST)], ids=["one", "two"])
def test_readers_take_the_version_that_enough_daemons_have_committed(lab, owner, missed, rows):
    proxies, reader = [lab.proxy(daemon) for daemon in lab.daemons(3)], lab.client()
    publish(lab, FIRST, proxies)
    for i in missed:
        cut(proxies[i], "commit")
    publish(lab, SECOND, code=3)
    assert named(check(reader, rows, ["k1"]), proxies) == ([2] if rows is SECOND else [0])
    for proxy in proxies:
        proxy.on_request = None
    owner.run("share", "t")
    assert check(reader, SECOND, ["k1"]) == ""


def test_a_reader_waits_for_a_daemon_that_may_have_the_newest_version(lab):
    proxies = [lab.proxy(daemon) for daemon in lab.daemons(4)]
    publish(lab, FIRST, proxies)
    for proxy in proxies[2:]:
        cut(proxy, "commit")
    publish(lab, SECOND, code=3)
    slow = proxies[1]
    slow.on_request = lambda request: slow.delay(0.6) if request.HasField("get_status") else None
    check(lab.client(), SECOND, ["k1"])


@pytest.mark.parametrize("command", ["share t", "lookup t k1", "get s f", "ls s"])
def test_the_owners_next_command_commits_on_a_daemon_that_is_back(lab, owner, command):
    daemons = lab.daemons(3)
    laggard = lab.proxy(daemons[2])
    targets, is_table = [*daemons[:2], laggard], command.split()[1] == "t"
    publish(lab, FIRST, targets) if is_table else owner.run("create", "s", *servers(targets))
    cut(laggard, "commit")
    if is_table:
        publish(lab, SECOND, code=3)
    else:
        owner.run("put", "s", "-", "--as", "f", input="x", code=3)

    laggard.on_request = lambda request: HANG_UP
    owner.run(*command.split())
    assert [version_on(lab, daemon) for daemon in daemons] == [2, 2, 1]
    # It is the slowest to answer, so a command that needs only some daemons would pass it over.
    laggard.on_request = lambda one: laggard.delay(0.1) if one.HasField("get_status") else None
    owner.run(*command.split())
    assert version_on(lab, daemons[2]) == 2

    owner.run(*command.split())
    assert not list(owner.home.glob("cache/*.laggards"))
