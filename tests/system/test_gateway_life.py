"""The gateway beside other commands, slow clients, crashes and daemons that are down."""

import itertools
import threading

import pytest

from gateway_support import LEAST_PART, MIB, Bucket, Upload, at_once, etag, serve
from harness import HANG_UP, RELEASES, flip, servers, wait_until
from harness.s3 import UNSIGNED
from harness.stores import noise

UNAVAILABLE = (503, "ServiceUnavailable")
LONG = 24 * MIB  # more than the gateway and the sockets hold of a body


def begin_long_put(bucket, body, payload=UNSIGNED):
    """Returns a PUT that lacks only its last byte, once the daemons hold a part of it."""
    gateway, before = bucket.gateway, bucket.stored_bytes()
    request = gateway.signer.request("PUT", "/main/long", body=body, payload=payload)
    exchange = gateway.connect().begin(request, len(body) - 1)
    wait_until(lambda: bucket.stored_bytes() > before + 4 * MIB, 20)
    return exchange


def begin_get(bucket, key):
    """Returns a GET whose client has stopped reading."""
    request = bucket.gateway.signer.request("GET", f"/main/{key}")
    exchange = bucket.gateway.connect(receive_buffer=65536).begin(request)
    assert exchange.receive(1).status == 200
    return exchange


def await_space(bucket):
    wait_until(lambda: bucket.stored_bytes() < MIB, 20)


def test_what_was_acknowledged_survives_a_crash_of_everything(lab):
    bucket = serve(lab, daemons=2)
    objects = {f"k{number}": noise(5000, number) for number in range(12)}
    bucket.fill(objects | {"deleted": b""})
    bucket.delete_object(Key="deleted")
    for server in bucket.gateway, *lab.all_daemons:
        server.kill()
    lab.all_daemons[1].start()
    assert bucket.files() == sorted(objects)
    bucket.gateway.start()
    assert bucket.contents() == objects


@pytest.mark.parametrize("step", ["write", "prepare", "commit"])
def test_nothing_is_acknowledged_that_a_daemon_lacks(lab, step):
    proxy = lab.proxy(lab.daemon())
    bucket = serve(lab, daemons=[lab.daemon(), proxy])
    bucket.put("k", b"old")
    proxy.on_request = lambda request: HANG_UP if request.HasField(step) else None
    replies = at_once(lambda key: bucket.call("PUT", key, body=b"new"), ["k", "i", "j"])
    assert {reply.error for reply in replies} == {UNAVAILABLE}
    proxy.on_request = None
    bucket.put("later", b"later")
    # A change that every daemon has prepared is finished by the next.
    assert step == "commit" or bucket.contents() == {"k": b"old", "later": b"later"}
    assert bucket.get("k") in (b"old", b"new")
    bucket.ismr("verify")


def test_it_works_again_once_the_daemons_are_back(lab):
    bucket = serve(lab)
    (daemon,) = lab.all_daemons
    bucket.put("k", b"text")
    daemon.kill()
    for method in "GET", "PUT", "DELETE":
        assert bucket.call(method, "k").error == UNAVAILABLE, method
    daemon.start()
    assert bucket.contents() == {"k": b"text"}
    # It has had no request in which to notice that its connections are dead.
    daemon.restart()
    bucket.put("j", b"more")
    daemon.restart()
    assert bucket.get("j") == b"more"


def test_with_a_quorum_changes_go_on_without_a_daemon(lab):
    strict = serve(lab, daemons=3)
    lenient = Bucket(lab.gateway("main", flags=["--quorum", 2]))
    strict.put("k", b"one")
    lab.all_daemons[0].stop()
    assert strict.call("PUT", "k", body=b"two").error == UNAVAILABLE and strict.get("k") == b"one"
    lenient.put("k", b"three")
    lab.all_daemons[1].stop()
    assert lenient.call("PUT", "k", body=b"four").error == UNAVAILABLE
    for daemon in lab.all_daemons[:2]:
        daemon.start()
    strict.put("j", b"caught up")
    assert strict.contents() == {"j": b"caught up", "k": b"three"}
    strict.ismr("verify")


def test_puts_at_once_share_commits(lab):
    bucket = serve(lab)
    gateway, (daemon,) = bucket.gateway, lab.all_daemons
    objects = {f"k{number}": noise(4096, number) for number in range(16)}
    requests = [gateway.signer.request("PUT", f"/main/{k}", body=to) for k, to in objects.items()]
    # Those that fail must not take the others with them.
    requests[3].body = flip(requests[3].body)
    requests[9] = gateway.signer.request("PUT", "/main/k9", None, {"if-match": etag(b"")}, b"x")
    del objects["k3"], objects["k9"]
    before = bucket.status()["version"]
    daemon.freeze()
    exchanges = [gateway.connect().begin(request) for request in requests]
    assert exchanges[3].receive().status == 400
    daemon.thaw()
    statuses = [exchange.receive().status for exchange in exchanges]
    assert statuses == [{3: 400, 9: 404}.get(number, 200) for number in range(16)]
    assert 0 < bucket.status()["version"] - before < len(objects) and bucket.contents() == objects


def test_a_steady_load_keeps_no_command_out_and_loses_nothing(lab):
    bucket, done, stored, failed = serve(lab), threading.Event(), [], []

    def load(writer):
        for number in itertools.takewhile(lambda _: not done.is_set(), itertools.count()):
            key = f"load/{writer}/{number}"
            outcome = bucket.call("PUT", key, body=key.encode()).error, bucket.call("GET", key).body
            (stored if outcome == ((200, None), key.encode()) else failed).append((key, outcome))

    writers = [threading.Thread(target=load, args=(writer,)) for writer in range(4)]
    for thread in writers:
        thread.start()
    try:
        for command in ["put", "-", "--as", "a"], ["rotate"], ["mv", "a", "b"], ["verify"]:
            count = len(stored)
            wait_until(lambda count=count: len(stored) > count + 8 or failed)
            bucket.ismr(*command, input=b"beside")
        assert all(thread.is_alive() for thread in writers)
    finally:
        done.set()
        for thread in writers:
            thread.join()
    assert not failed and sorted(bucket.files()) == sorted(["b", *(key for key, _ in stored)])
    assert bucket.status()["epoch"] == 2 and bucket.get("b") == b"beside"


def test_stalled_clients_hold_up_nothing_and_outlast_a_rotation(lab):
    bucket, body = serve(lab), noise(LONG)
    bucket.call("PUT", "k", body=body, payload=UNSIGNED)
    upload, download = begin_long_put(bucket, body), begin_get(bucket, "k")
    bucket.put("small", b"small")
    bucket.ismr("put", "-", "--as", "file", input=b"file")
    bucket.ismr("rotate")
    assert bucket.keys() == bucket.files() == ["file", "k", "small"]
    assert bucket.get("file") == b"file" and bucket.status()["epoch"] == 2
    assert upload.finish().headers["etag"] == etag(body)
    assert download.receive().body == body
    assert bucket.ismr("get", "long") == body


@pytest.mark.plain
def test_many_stalled_clients_leave_room_for_another(lab):
    bucket = serve(lab)
    gateway, body = bucket.gateway, noise(9 * MIB)
    bucket.put("k", body)
    request = gateway.signer.request("PUT", "/main/stalled", body=body, payload=UNSIGNED)
    for _ in range(40):
        gateway.connect().begin(request, 100_000)
    for _ in range(20):
        begin_get(bucket, "k")
    bucket.put("j", body)
    assert bucket.get("j") == body


@pytest.mark.plain
@pytest.mark.parametrize("change", ["put", "delete", "ismr put"])
def test_a_get_never_mixes_two_contents(lab, change):
    bucket, old = serve(lab), noise(LONG + 8 * MIB)
    new = old[::-1]
    bucket.call("PUT", "k", body=old, payload=UNSIGNED)
    download = begin_get(bucket, "k")
    if change == "ismr put":
        bucket.ismr("put", "-", "--as", "k", input=new)
    else:
        if change == "delete":
            bucket.delete_object(Key="k")
        assert bucket.call("PUT", "k", body=new, payload=UNSIGNED).status == 200
    reply = download.receive()
    assert old.startswith(reply.body) and reply.cut == (len(reply.body) < len(old))


@pytest.mark.parametrize("fault", ["cut", pytest.param("wrong", marks=pytest.mark.plain)])
def test_a_long_body_that_fails_gives_its_space_back(lab, fault):
    bucket = serve(lab)
    bucket.put("long", b"old")
    upload = begin_long_put(bucket, noise(LONG), payload="0" * 64)
    assert bucket.contents() == {"long": b"old"} and bucket.files() == ["long"]
    if fault == "cut":
        upload.close()
    else:
        assert upload.finish().error == (400, "XAmzContentSHA256Mismatch")
    await_space(bucket)
    assert bucket.contents() == {"long": b"old"}


@pytest.mark.plain
@pytest.mark.parametrize("cleaner", ["start", "rotate"])
def test_what_a_killed_gateway_left_of_a_put_is_removed(lab, cleaner):
    bucket = serve(lab)
    begin_long_put(bucket, noise(LONG))
    bucket.gateway.kill()
    assert bucket.files() == [] and bucket.stored_bytes() > 4 * MIB
    if cleaner == "start":
        bucket.gateway.start()
    else:
        bucket.ismr("rotate")
    await_space(bucket)
    bucket.ismr("verify")


@pytest.mark.plain
def test_a_second_gateway_leaves_the_first_one_s_put_alone(lab):
    bucket, body = serve(lab), noise(LONG)
    upload = begin_long_put(bucket, body)
    second = Bucket(lab.gateway("main"))
    second.put("k", b"text")
    assert upload.finish().status == 200
    assert second.get("long") == body and bucket.get("k") == b"text"


@pytest.mark.plain
def test_a_multipart_upload_survives_a_kill_and_a_rotation(lab):
    bucket, part = serve(lab), noise(LEAST_PART)
    upload = Upload(bucket, "k", Metadata={"kept": "yes"}).send(1, part)
    bucket.gateway.kill()
    bucket.ismr("rotate")
    bucket.gateway.start()
    upload.send(2, b"tail")
    bucket.ismr("rotate")
    assert bucket.uploads() == [("k", upload.id)] and bucket.files() == []
    upload.complete()
    assert bucket.ismr("get", "k") == part + b"tail"
    assert bucket.head_object(Key="k")["Metadata"] == {"kept": "yes"}


def test_it_serves_a_store_whose_rotation_was_left_to_the_daemons(lab):
    bucket = serve(lab, daemons=2)
    bucket.put("before", b"1")
    bucket.ismr("rotate", "--no-wait")
    bucket.put("after", b"2")
    assert bucket.contents() == {"before": b"1", "after": b"2"}
    bucket.ismr("rotate")
    assert bucket.contents() == {"before": b"1", "after": b"2"}


def test_a_full_daemon_fails_the_put_and_not_the_gateway(lab):
    bucket = serve(lab, daemons=[lab.daemon("--max-bytes", "1M")])
    bucket.put("k", b"old")
    status, code = bucket.call("PUT", "k", body=noise(2 * MIB)).error
    assert status >= 400 and code
    bucket.put("j", b"fits")
    assert bucket.contents() == {"j": b"fits", "k": b"old"}


def test_a_bucket_goes_with_its_store_and_comes_back_with_a_new_one(lab, owner):
    bucket = serve(lab)
    bucket.put("k", b"old")
    assert bucket.get("k") == b"old"
    bucket.ismr("destroy")
    assert bucket.call("GET", "k").error == (404, "NoSuchBucket")
    assert bucket.gateway.s3.list_buckets()["Buckets"] == []
    owner.run("create", "main", *servers([lab.daemon()]))
    bucket.put("j", b"new")
    assert bucket.contents() == {"j": b"new"}


@pytest.mark.plain
@pytest.mark.parametrize("release", RELEASES)
def test_it_serves_a_store_of_an_earlier_release_on_its_daemons(lab, owner, release):
    old, body = owner.released(release), noise(3 * MIB)
    old.run("create", "main", *servers(lab.daemons(2, release=release)))
    old.run("put", "main", "-", "--as", "a", input=body)
    bucket = Bucket(lab.gateway("main"))
    tag = bucket.head_object(Key="a")["ETag"]
    assert bucket.contents() == {"a": body}
    Upload(bucket, "a/b").send(1, body[::-1]).complete()
    bucket.ismr("rotate")
    assert bucket.contents() == {"a": body, "a/b": body[::-1]}
    assert bucket.head_object(Key="a")["ETag"] == tag
    bucket.delete_object(Key="a/b")
    assert bucket.files() == ["a"]
    bucket.ismr("verify")


def test_exposure_names_the_parts_of_an_unfinished_upload(lab):
    bucket = serve(lab)
    upload = Upload(bucket, "k").send(1, b"part")
    assert f"/parts/{upload.id}/00001".encode() in bucket.ismr("exposure", "--key", 1, "--json")
