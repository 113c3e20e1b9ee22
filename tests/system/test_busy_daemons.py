"""An owner's commands ask a busy daemon again, whichever request it has refused."""

import collections

import pytest

from drill_support import make_array
from harness import servers, wire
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
    kinds = "get_status begin prepare commit set_access ask_update read destroy"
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
