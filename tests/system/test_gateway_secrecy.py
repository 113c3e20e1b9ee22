"""What the gateway keeps from its daemons, its disk and its own memory."""

import contextlib
from pathlib import Path

import pytest

from drill_support import record_of
from gateway_support import MIB, Upload, serve
from harness import damage_slot, overwrite_slot, wait_until
from harness.damage import add_noise
from harness.process_memory import found_in_memory
from harness.s3 import UNSIGNED
from harness.stores import CAPACITY, noise, states

FAILURE = (500, "InternalError")
OBJECTS = {"a": noise(3 * CAPACITY), "b": noise(3 * CAPACITY, 1)}


def watch(proxies, action):
    """The slots that are read during `action`, and all that each daemon can tell of its queries."""
    for proxy in proxies:
        proxy.requests.clear()
    action()
    slots = {
        request.read.first + index
        for proxy in proxies for request in proxy.requests for index in range(request.read.count)
    }
    queries = [
        (number, request.query.pir_scheme, request.query.row_bytes, len(request.query.queries))
        for number, proxy in enumerate(proxies) for request in proxy.requests
        if request.HasField("query")
    ]
    return slots, sorted(queries)


def slots_of(bucket, proxies, key):
    """Those that hold its content. The first get leaves the directory in the cache."""
    bucket.ismr("get", key)
    slots, _ = watch(proxies, lambda: bucket.ismr("get", key))
    assert slots
    return slots


def proxied(lab, count, *flags):
    proxies = [lab.proxy(daemon) for daemon in lab.daemons(count)]
    return serve(lab, *flags, daemons=proxies), proxies


@pytest.mark.parametrize(
    "count, flags",
    [
        (1, ["--private"]), (2, ["--pir", "shamir"]),
        pytest.param(2, ["--private"], marks=pytest.mark.plain),
        pytest.param(1, ["--pir", "lwe"], marks=pytest.mark.plain),
    ],
)
def test_private_reads_do_not_show_their_object(lab, count, flags):
    bucket, proxies = proxied(lab, count, *flags)
    for key, body in {**OBJECTS, "z": noise(MIB)}.items():
        bucket.put(key, body)
    content = slots_of(bucket, proxies, "a") | slots_of(bucket, proxies, "b")
    assert bucket.get("a") == OBJECTS["a"]

    def get(key, first):
        assert bucket.get(key, Range=f"bytes={first}-") == OBJECTS[key][first:]

    for first in 0, 3 * CAPACITY - 10:
        views = [watch(proxies, lambda key=key: get(key, first)) for key in OBJECTS]
        slots, queries = views[0]
        assert views[0] == views[1] and (slots >= content or queries and not slots)
        assert queries or "--pir" not in flags

    upload = Upload(bucket, "parts")
    for copy in (
        lambda: bucket.copy_object(Key="copy", CopySource="main/a"),
        lambda: upload.copy(1, "main/a"),
    ):
        assert watch(proxies, copy)[0] & content in (set(), content)
    assert bucket.get("copy") == OBJECTS["a"]


def test_without_private_the_daemons_see_which_object_is_read(lab):
    bucket, proxies = proxied(lab, 1)
    for key, body in OBJECTS.items():
        bucket.put(key, body)
    for key in OBJECTS:
        slots = slots_of(bucket, proxies, key)
        assert watch(proxies, lambda key=key: bucket.get(key)) == (slots, [])


@pytest.mark.parametrize("noisy, flags", [(False, []), (True, []), (False, ["--private"])])
def test_a_lone_daemon_that_has_tampered_is_never_read_again(lab, owner, noisy, flags):
    bucket, proxies = proxied(lab, 1, *flags)
    for key, body in OBJECTS.items():
        bucket.put(key, body)
    slot = min(slots_of(bucket, proxies, "a"))
    overwrite_slot(lab.all_daemons[0], owner, slot, add_noise(5000 if noisy else 50000))
    reply = bucket.call("GET", "a")
    assert (
        reply.error == FAILURE or reply.cut and not reply.body
        or noisy and reply.body == OBJECTS["a"]
    )
    assert states(owner, "main") == ["suspect"]

    def retry():
        for key in OBJECTS:
            reply = bucket.call("GET", key)
            assert reply.error == FAILURE or reply.cut and not reply.body
        assert bucket.call("PUT", "c", None, {"x-amz-copy-source": "main/b"}).error == FAILURE

    assert watch(proxies, retry) == (set(), [])
    # Nor for the directory, which a new gateway has to fetch.
    for path in (owner.home / "cache").rglob("*"):
        if path.is_file():
            path.unlink()
    assert watch(proxies, lambda: (bucket.gateway.restart(), retry())) == (set(), [])
    if noisy:
        bucket.ismr("repair", "--trust")
        assert bucket.contents() == OBJECTS


def test_another_daemon_stands_in_for_a_suspect(lab, owner):
    bucket, proxies = proxied(lab, 2)
    bucket.put("a", OBJECTS["a"])
    damage_slot(lab.all_daemons[0], owner, min(slots_of(bucket, proxies, "a")))
    assert bucket.get("a") == OBJECTS["a"]
    bucket.ismr("verify", code=4)
    assert watch(proxies[:1], lambda: [bucket.get("a") for _ in range(5)]) == (set(), [])
    lab.all_daemons[1].stop()

    def fail():
        reply = bucket.call("GET", "a")
        assert reply.status in (500, 503) or reply.cut and not reply.body

    assert watch(proxies[:1], fail) == (set(), [])


@pytest.mark.plain
def test_damage_late_in_an_object_cuts_the_connection(lab, owner):
    bucket, body = serve(lab), noise(10 * MIB)
    bucket.ismr("put", "-", "--as", "k", input=body)
    damage_slot(lab.all_daemons[0], owner, 9 * MIB // CAPACITY)
    reply = bucket.call("GET", "k")
    assert reply.error == FAILURE or reply.cut and body.startswith(reply.body)
    assert bucket.gateway.log


@pytest.mark.plain
@pytest.mark.parametrize("busy", [False, True])
def test_after_a_rotation_its_memory_holds_no_old_key(lab, owner, busy):
    bucket, (proxy,) = proxied(lab, 1)
    gateway, key = bucket.gateway, record_of(owner, "main").store.key
    halves, in_use = {key[:32], key[32:]}, set()
    try:
        open(f"/proc/{gateway.pid}/mem", "rb").close()
    except PermissionError:
        pytest.skip("this user may not read the gateway's memory")

    bucket.fill({f"k{number}": b"text" for number in range(8)})
    proxy.on_request = lambda request: (
        in_use.update(found_in_memory(gateway.pid, halves)) if request.HasField("read") else None
    )
    assert bucket.get("k0") == b"text"
    proxy.on_request = None
    assert in_use, "the scan does not find a key that is in use"
    if busy:
        request = gateway.signer.request("PUT", "/main/k", body=noise(20 * MIB), payload=UNSIGNED)
        assert gateway.send(request).status == 200
        gateway.connect().begin(request, 19 * MIB)
        download = gateway.connect(receive_buffer=4096)
        download.begin(gateway.signer.request("GET", "/main/k")).receive(1)

    # No request follows that would make it look at the keyring.
    bucket.ismr("rotate")
    wait_until(lambda: not found_in_memory(gateway.pid, halves), 5)

    # While a rotation is unfinished, the keyring holds its token, which opens the old key.
    bucket.ismr("rotate", "--no-wait")
    keys = record_of(owner, "main").store
    assert keys.token and bucket.get("k0") == b"text"
    bucket.put("k0", b"more")
    bucket.ismr("rotate")
    secrets = {keys.key[:32], keys.key[32:], keys.token[-32:]}
    wait_until(lambda: not found_in_memory(gateway.pid, secrets), 5)


def files_with(text, lab, gateway):
    """Among the lab's files, and those that the gateway has open, even if they have no name."""
    paths = list(lab.directory.rglob("*"))
    with contextlib.suppress(PermissionError):
        paths += Path(f"/proc/{gateway.pid}/fd").iterdir()
    found = []
    for path in paths:
        with contextlib.suppress(OSError):
            if path.is_file() and text in path.read_bytes():
                found.append(path.name)
    return found


@pytest.mark.plain
def test_plaintext_never_reaches_a_disk(lab):
    bucket, text = serve(lab), b"a-line-of-plaintext."
    gateway, body = bucket.gateway, text * (MIB // 2)
    (gateway.directory / "control").write_bytes(text)
    bucket.put("k", body, Metadata={"note": text.decode()})
    bucket.copy_object(Key="copy", CopySource="main/k")
    upload = Upload(bucket, "parts", Metadata={"note": text.decode()}).send(1, body[:MIB])
    request = gateway.signer.request("PUT", "/main/j", body=body)
    put = gateway.connect().begin(request, len(body) - 1)
    get = gateway.connect(receive_buffer=65536).begin(gateway.signer.request("GET", "/main/k"))
    get.receive(1)
    assert files_with(text, lab, gateway) == ["control"]
    upload.complete()
    assert put.finish().status == 200 and get.receive().body == body
    assert files_with(text, lab, gateway) == ["control"]
