"""What a quorum must not weaken: rotation, replacing a stolen identity, and recovery."""

import shutil

import pytest

from harness import HANG_UP, flip, overwrite_slot, servers
from harness.damage import add_noise
from harness.stores import await_daemons, states
from quorum_support import at, make_array, named, read, record, write
from recovery_support import proxies

SLOTS = 600  # so many that the samples all but surely miss a given one


def slots_read(proxy):
    return sum(request.read.count for request in proxy.requests)


def tokens(proxy):
    return [request.ask_update.token for request in proxy.requests if request.ask_update.token]


def exposed(owner, key):
    return owner.json("exposure", "s", "--key", key)["exposed"]


def vanish_with_token(proxy):
    """The daemon takes the next token, and is never heard again."""

    def on_reply(request, _):
        proxy.on_request = lambda _: HANG_UP
        return HANG_UP

    proxy.on_reply = at("ask_update", on_reply)


def come_back(proxy):
    proxy.on_request = proxy.on_reply = None


@pytest.mark.parametrize("collude, reads_through", [(1, False), (2, True)])
def test_the_old_key_goes_on_agreement_or_on_a_whole_replica(lab, owner, collude, reads_through):
    daemons = proxies(lab, lab.daemons(3))
    owner.run("create", "s", *servers(daemons), "--slots", 40, "--collude", collude)
    daemons[0].on_request = lambda _: HANG_UP
    assert named(owner.run("rotate", "s", "--quorum", 2), daemons) == [1, 0, 0]
    assert record(owner).epoch == 2 and not record(owner).store.token
    assert (max(map(slots_read, daemons)) >= 40) == reads_through
    assert not tokens(daemons[0]) and exposed(owner, 1) == [1]


def test_one_liar_cannot_make_the_owner_erase_the_old_key(lab, owner):
    honest, liar = lab.daemon(), lab.proxy(lab.daemon())
    owner.run("create", "s", *servers([honest, liar]), "--slots", SLOTS)
    write(owner, "first")
    size = record(owner).now.slot_bytes

    def spoil(request, reply):
        """It has lost a slot of the new epoch, and serves the rest well."""
        if request.read.at.epoch == 2 and request.read.first == 0 and reply.data:
            reply.data = add_noise(50000)(reply.data[:size]) + reply.data[size:]

    liar.on_reply = at("read", spoil)
    honest.stop()
    assert "old key is kept" in owner.run("rotate", "s", "--quorum", 1, code=4).stderr
    assert record(owner).epoch == 1
    honest.start()
    owner.run("rotate", "s", "--quorum", 1)
    assert read(owner) == "first" and exposed(owner, 1) == [1, 2]


def test_a_daemon_with_another_digest_is_left_out_only_by_a_quorum(lab, owner):
    daemons = make_array(lab, proxies(lab, lab.daemons(3)))

    def alter(_, reply):
        if reply.status.update.digest:
            reply.status.update.digest = flip(reply.status.update.digest)

    daemons[0].on_reply = at("get_status", alter)
    assert "differ" in owner.run("rotate", "s", code=4).stderr
    assert named(owner.run("rotate", "s", "--quorum", 2), daemons) == [1, 0, 0]
    assert record(owner).epoch == 2 and read(owner) == "first"


def test_a_suspect_gets_no_token_and_no_copy(lab, owner):
    daemons = make_array(lab, proxies(lab, lab.daemons(3)))
    for slot in range(record(owner).now.slots):
        overwrite_slot(daemons[0].target, owner, slot,
                       lambda old: add_noise(5000)(old) if any(old) else old)
    for _ in range(2):
        assert named(owner.run("rotate", "s", "--quorum", 2), daemons) == [1, 0, 0]
    assert record(owner).epoch == 3 and exposed(owner, 1) == [1]
    daemons[0].requests.clear()
    write(owner, "second", 2)
    assert not tokens(daemons[0])
    assert {request.WhichOneof("body") for request in daemons[0].requests} == {"get_status"}


def test_a_token_that_is_left_with_a_daemon_counts_as_leaked(lab, owner):
    owner.run("key", "recovery", "-o", "key")
    daemons = make_array(lab, proxies(lab, lab.daemons(3)))
    vanish_with_token(daemons[0])
    # The command that ends the rotation is not the one that sent the token.
    owner.run("rotate", "s", code=3)
    assert f"{daemons[0].url} may have taken" in owner.run("rotate", "s", "--quorum", 2).stderr
    assert exposed(owner, 1) == [1, 2]

    heir = lab.client()
    heir.run("key", "recover", "key", "--server", daemons[1].url)
    assert exposed(heir, 1) == [1, 2]
    assert "may have taken" not in heir.run("rotate", "s", "--quorum", 2).stderr
    assert exposed(heir, 1) == [1, 2]


@pytest.mark.parametrize("dies, leaked", [(False, [1]), (True, [1, 2])])
def test_so_does_one_that_is_left_with_a_replaced_daemon(lab, owner, dies, leaked):
    daemons = make_array(lab, proxies(lab, lab.daemons(2)))
    owner.run("rotate", "s", "--no-wait")
    await_daemons(lab, [daemon.target for daemon in daemons])
    if dies:
        daemons[0].on_request = lambda _: HANG_UP
    owner.run("repair", "s", "--replace", daemons[0].url, lab.daemon().url)
    assert record(owner).epoch == 2 and exposed(owner, 1) == leaked


@pytest.mark.parametrize("has_token", [False, True])
def test_a_daemon_that_is_caught_up_in_mid_rotation_lets_it_end(lab, owner, has_token):
    daemons = make_array(lab, proxies(lab, lab.daemons(2)))
    if has_token:
        vanish_with_token(daemons[0])
    else:
        daemons[0].on_request = lambda _: HANG_UP
    owner.run("rotate", "s", "--quorum", 1, "--no-wait")
    await_daemons(lab, [daemon.target for daemon in daemons])

    def still_at_work(_, reply):
        reply.status.need_update = reply.status.update.new_epoch = True

    daemons[1].on_reply = at("get_status", still_at_work)
    write(owner, "second", 1)
    assert record(owner).store.token
    come_back(daemons[0]), come_back(daemons[1])
    write(owner, "more", slot=1)
    assert record(owner).epoch == 2 and exposed(owner, 1) == [1]
    assert states(owner, command="verify") == ["ok", "ok"] and read(owner) == "second"


def test_a_schedule_that_never_waits_rotates_each_time(lab, owner):
    daemons = make_array(lab, 3)
    daemons[0].stop()
    for epoch in 2, 3:
        assert owner.json("rotate", "s", "--quorum", 2, "--no-wait")["epoch"] == epoch
        await_daemons(lab, daemons[1:])


def test_key_replace_rotates_again_without_a_daemon_that_kept_the_token(lab, owner):
    daemons = make_array(lab, proxies(lab, lab.daemons(3)))
    vanish_with_token(daemons[0])
    owner.run("key", "replace", "--quorum", 2, code=3)
    assert record(owner).epoch == 3 and exposed(owner, 1) == [1, 2]
    assert tokens(daemons[0]) == tokens(daemons[1])[:1] and read(owner) == "first"


@pytest.mark.parametrize("fate", ["returns", "is replaced"])
def test_key_replace_is_unfinished_while_a_daemon_obeys_the_thief(lab, owner, fate):
    daemons, stolen, thief = make_array(lab, 3), owner.identity, lab.client()
    owner.run("create", "small", "--server", daemons[1].url)
    shutil.copytree(owner.home, thief.home)
    daemons[0].stop()
    owner.run("key", "replace", code=3)
    assert record(owner).epoch == 1
    result = owner.run("key", "replace", "--quorum", 2, code=3)
    assert daemons[0].url in result.stderr and "may still obey a thief" in result.stderr
    assert record(owner).epoch == 2 and owner.json("status", "small")["epoch"] > 1
    thief.run("read", "s", 0, code=5)
    write(owner, "second", 2)

    if fate == "returns":
        daemons[0].start()
        assert read(thief) == "first"
    else:
        newcomer = lab.daemon("--allow", owner.run("id").text.strip())
        owner.run("repair", "s", "--replace", daemons[0].url, newcomer.url)
        daemons[0] = newcomer
    owner.run("key", "replace", "--quorum", 2)
    assert all(lab.connect(daemon, stolen).memories() == [] for daemon in daemons)
    assert states(owner, command="verify") == ["ok"] * 3 and read(owner) == "second"


def test_recovery_must_hear_from_every_quorum(lab, owner):
    owner.run("key", "recovery", "-o", "key")
    daemons = make_array(lab, 3, quorum=2)
    daemons[0].stop()
    write(owner, "acknowledged", 2)
    daemons[0].start(), daemons[1].stop(), daemons[2].stop()

    def recover(*flags, code=0):
        heir = lab.client()
        return heir, heir.run("key", "recover", "key", *servers(daemons[:1]), *flags, code=code)

    heir, result = recover(code=3)
    assert "2 of its 3 daemons" in result.stderr and "--allow-rollback" in result.stderr
    heir.run("read", "s", 0, code=1)
    assert read(recover("--allow-rollback")[0]) == "first"

    daemons[1].start()
    heir, _ = recover()
    assert read(heir) == "acknowledged" and record(heir).least_quorum == 2
    write(heir, "more", 2, slot=1)
    assert states(heir) == ["ok", "ok", "down"]
