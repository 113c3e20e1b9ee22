"""How `ismr serve` starts, refuses to start, and ends."""

import json
import re
import signal
import socket

import pytest

from drill_support import make_array
from gateway_support import MIB, Bucket, serve
from harness import servers
from harness.certificates import write_certificate
from harness.gateway import CREDENTIALS
from harness.s3 import checksum
from harness.stores import make_store, noise

ANY_PORT = ("--s3", "127.0.0.1:0")


def tls_flags(directory):
    certificate, key = write_certificate(directory)
    return ["--tls-cert", certificate, "--tls-key", key]


def test_what_keeps_it_from_starting(lab, owner):
    daemons = make_store(lab, 1)
    make_array(owner, daemons, name="array")
    (lab.directory / "rows.csv").write_text("key,value\na,b\n")
    owner.run("publish", "table", "rows.csv", "--key", "key", *servers(daemons), "--pir", "lwe")
    tls = tls_flags(lab.directory)

    def refusal(*args, code=2, **env):
        result = owner.run("serve", *args, code=code, env=CREDENTIALS | env, timeout=20)
        assert not result.stdout and result.stderr
        return result.stderr

    for name in CREDENTIALS:
        for value in None, "":
            assert name in refusal("s", *ANY_PORT, **{name: value})
    for address in "0.0.0.0:0", "[::]:0":
        assert re.search("certificate|--tls-cert", refusal("s", "--s3", address))
    for name, code in ("array", 2), ("table", 2), ("absent", 1):
        assert name in refusal("s", name, *ANY_PORT, code=code)
    for args in [
        ["s"], ANY_PORT, ["s", "--s3", "127.0.0.1"], ["s", "--s3", "127.0.0.1:65536"],
        ["s", *ANY_PORT, *tls[:2]], ["s", *ANY_PORT, *tls[2:]], ["s", *ANY_PORT, "--pir", "other"],
    ]:
        refusal(*args)
    failure = range(1, 6)
    assert "absent.pem" in refusal("s", *ANY_PORT, *tls[:3], "absent.pem", code=failure)
    refusal("s", *ANY_PORT, *tls[:3], "rows.csv", code=failure)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert address in refusal("s", "--s3", address, code=failure)


def test_with_json_it_prints_an_object(lab, owner):
    make_store(lab, 1)
    process = owner.spawn("serve", "s", *ANY_PORT, "--json", env=CREDENTIALS)
    printed = json.loads(process.stdout.readline())
    assert re.fullmatch(r"http://127\.0\.0\.1:[1-9]\d*", printed["url"])
    process.terminate()
    assert owner.finish(process).stdout == b""


def test_an_interrupt_is_no_failure(lab):
    serve(lab).gateway.stop(signal.SIGINT)


def test_a_signal_ends_it_whatever_its_clients_are_doing(lab):
    bucket = serve(lab)
    gateway, url = bucket.gateway, bucket.gateway.url
    bucket.put("k", noise(6 * MIB))
    gateway.connect()
    gateway.connect().begin(gateway.signer.request("PUT", "/main/j", body=bytes(MIB)), MIB - 1)
    download = gateway.connect(receive_buffer=4096).begin(gateway.signer.request("GET", "/main/k"))
    assert download.receive(1).status == 200
    gateway.stop()
    assert gateway.start().url == url and bucket.keys() == ["k"]


def test_a_certificate_makes_it_speak_tls_and_nothing_else(lab):
    gateway = serve(lab, *tls_flags(lab.directory)).gateway
    assert gateway.url == f"https://127.0.0.1:{gateway.port}"
    s3, body = gateway.boto3(verify=str(lab.directory / "cert.pem")), noise(MIB + 1)
    # Only over TLS does boto3 send its checksum in a trailer.
    s3.put_object(Bucket="main", Key="k", Body=body, ChecksumAlgorithm="CRC32")
    reply = s3.get_object(Bucket="main", Key="k", ChecksumMode="ENABLED")
    assert reply["ChecksumCRC32"] == checksum("crc32", body) and reply["Body"].read() == body
    plain = gateway.connect().begin(gateway.signer.request("GET", "/main/k"))
    try:
        assert not plain.socket.recv(100).startswith(b"HTTP/1.1 2")
    except ConnectionError:
        pass


def test_it_listens_on_the_loopback_of_ipv6(lab):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("there is no IPv6")
    make_store(lab, 1, files={"k": b"text"})
    gateway = lab.gateway("s", host="::1")
    assert gateway.url == f"http://[::1]:{gateway.port}"
    assert gateway.call("GET", "/s/k").body == b"text"


@pytest.mark.plain
def test_it_opens_a_keyring_with_its_passphrase(lab, owner):
    make_store(lab, 1, name="main")
    (lab.directory / "right").write_text("the passphrase\n")
    (lab.directory / "wrong").write_text("another\n")
    owner.run("key", "passphrase", "--new-passphrase-file", "right")
    owner.run("serve", "main", *ANY_PORT, "--passphrase-file", "wrong", env=CREDENTIALS, code=5)
    flags = ["--passphrase-file", lab.directory / "right"]
    bucket = Bucket(lab.gateway("main", flags=flags))
    bucket.put("before", b"1")
    bucket.ismr("rotate", *flags)
    # The passphrase may have come from a terminal or a pipe, so it is asked for only once.
    (lab.directory / "right").unlink()
    bucket.fill({f"after{number}": b"2" for number in range(4)})
    assert bucket.get("before") == b"1" and bucket.get("after3") == b"2"
