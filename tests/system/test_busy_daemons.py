"""An owner's commands ask a busy daemon again, whichever request it has refused."""

import collections
import hashlib

import pytest

from drill_support import make_array
from harness import flip, servers, wire
from harness.stores import CAPACITY, noise


def refuse_every_other(proxy):
    """Refuses each request once, except a Write. Gives how often it has refused each kind."""
    refused, seen = collections.Counter(), set()

    def on_request(request):
        kind = request.WhichOneof("body")
        content = kind, getattr(request, kind).SerializeToString()
        if kind == "write" or content in seen:
            seen.discard(content)
            return None
        seen.add(content)
        refused[kind] += 1
        return wire.Reply(code=wire.CODE_BUSY)

    proxy.on_request = on_request
    return refused


def test_a_store_lives_through_a_daemon_that_is_busy_at_every_step(lab, owner):
    calm, proxy = lab.daemon(), lab.proxy(lab.daemon())
    refused, data = refuse_every_other(proxy), noise(3 * CAPACITY)
    owner.run("create", "s", *servers([proxy, calm]))
    owner.run("put", "s", "-", "--as", "a", input=data)
    owner.run("key", "recovery", "-o", "key")
    owner.run("rotate", "s")
    assert [server["state"] for server in owner.json("verify", "s")["servers"]] == ["ok", "ok"]
    calm.stop()
    assert owner.run("get", "s", "a").stdout == data
    calm.restart()
    owner.run("destroy", "s")
    kinds = "get_status begin prepare abort commit set_access ask_update read destroy"
    assert set(refused) == set(kinds.split())


def test_a_drill_asks_again(lab, owner):
    proxy = lab.proxy(lab.daemon("--drill"))
    make_array(owner, [proxy])
    refused = refuse_every_other(proxy)
    owner.run("drill", "status", "s")
    assert refused["drill"] == 1


@pytest.mark.parametrize("kind", ["get_status", "begin", "write", "prepare"])
def test_a_daemon_that_stays_busy_fails_a_change_and_loses_nothing(lab, owner, kind):
    proxy = lab.proxy(lab.daemon())
    make_array(owner, [proxy])
    owner.run("write", "s", 1, input="old")

    def refuse(request):
        if request.HasField(kind):
            return wire.Reply(code=wire.CODE_BUSY, message="too busy")

    proxy.on_request = refuse
    assert "too busy" in owner.run("write", "s", 1, "--timeout", 1, input="new", code=3).stderr
    proxy.on_request = None
    assert owner.run("read", "s", 1).text == "old"


def test_a_daemon_that_became_a_suspect_does_not_get_its_busy_reads_again(lab, owner):
    liar, slow = (lab.proxy(daemon) for daemon in lab.daemons(2))
    data, firsts = noise(7 << 20), []
    owner.run("create", "s", *servers([liar, slow]))
    owner.run("put", "s", "-", "--as", "a", input=data)

    def spoil_one_and_refuse_the_rest(request, reply):
        if request.HasField("read"):
            firsts.append(request.read.first)
            reply.data = flip(reply.data)
            return wire.Reply(code=wire.CODE_BUSY) if len(firsts) > 1 else None

    liar.on_reply = spoil_one_and_refuse_the_rest
    slow.on_request = lambda request: slow.delay(1 if request.HasField("get_status") else 0.1)
    assert owner.run("get", "s", "a").stdout == data
    assert len(set(firsts)) == len(firsts) > 1


def test_a_busy_daemon_does_not_make_a_working_one_look_stalled(lab, owner):
    working, busy = (lab.proxy(daemon) for daemon in lab.daemons(2))
    make_array(owner, [working, busy])

    def tokens(proxy):
        return [sent.ask_update.token for sent in proxy.requests if sent.HasField("ask_update")]

    reports, steps = [], [0, 1]

    def take_two_surveys_to_rotate(request, reply):
        if request.HasField("get_status") and not tokens(working):
            reports.append(reply.status)
        elif request.HasField("get_status") and steps:
            reply.status.CopyFrom(reports[-1])
            reply.status.need_update = True
            reply.status.update.progress.done = steps.pop(0)
            token = tokens(working)[0]
            reply.status.update.token_hash = hashlib.blake2b(token, digest_size=32).digest()

    def refuse_surveys(request):
        if request.HasField("get_status") and tokens(busy):
            return wire.Reply(code=wire.CODE_BUSY, message="too busy")

    working.on_reply, busy.on_request = take_two_surveys_to_rotate, refuse_surveys
    failure = owner.run("rotate", "s", "--timeout", 1, code=3).stderr
    assert not steps and "too busy" in failure and "no progress" not in failure
