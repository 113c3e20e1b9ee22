"""Real S3 clients, with a rotation and a kill of the gateway in the middle of their transfers."""

import contextlib
import hashlib
import io
import json
import os
import socket
import threading
import types

import pytest

from gateway_support import MIB, files_in, multipart_etag, serve
from harness.gateway import ACCESS_KEY, SECRET_KEY
from harness.listener import Listener
from harness.stores import describe_tree, make_tree, noise

pytestmark = pytest.mark.plain
FILES = {
    "large": noise(11 * MIB),
    "empty": b"",
    "a b/c+d&e=\u00e9%41.txt": b"an odd name",
    **{f"many/{number % 3}/{number}": noise(number * 300, number) for number in range(20)},
}


class Mishaps(Listener):
    """A relay to the gateway. While armed, it stops the traffic at 2 MiB for a rotation, and at
    4 MiB to kill and start the gateway. So both fall inside a request, however fast the client."""

    def __init__(self, bucket):
        self.bucket, self.lock, self.due, self.carried = bucket, threading.Lock(), [], 0
        super().__init__(types.SimpleNamespace(key=None))
        self.url = f"http://{self.host}:{self.port}"

    @contextlib.contextmanager
    def armed(self, kill=True):
        gateway, epoch = self.bucket.gateway, self.bucket.status()["epoch"]
        pid = gateway.pid
        self.carried, self.due = 0, [lambda: self.bucket.ismr("rotate")]
        if kill:
            self.due.append(lambda: (gateway.kill(), gateway.start()))
        yield self.url
        assert self.bucket.status()["epoch"] == epoch + 1 and (gateway.pid != pid) == kill

    def serve(self, sock):
        with self.lock:
            upstream = socket.create_connection((self.host, self.bucket.gateway.port))
        with upstream:
            back = threading.Thread(target=self._pump, args=(upstream, sock), daemon=True)
            back.start()
            self._pump(sock, upstream)
            back.join()

    def _pump(self, source, sink):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 18):
                with self.lock:
                    self.carried += len(data)
                    if self.due and self.carried >= 2 * MIB:
                        self.carried = 0
                        self.due.pop(0)()
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


@pytest.fixture
def bucket(lab):
    return serve(lab)


@pytest.fixture
def mishaps(bucket):
    with contextlib.closing(Mishaps(bucket)) as mishaps:
        yield mishaps


@pytest.fixture
def tree(lab):
    return make_tree(lab.directory / "tree", FILES)


def test_restic(lab, bucket, mishaps, tree):
    run = bucket.gateway.run
    run("restic", "init")
    with mishaps.armed() as url:
        run("restic", "backup", "tree", url=url)
    (tree / "large").write_bytes(FILES["large"][: 3 * MIB] + b"edited")
    run("restic", "backup", "tree")
    before = bucket.stored_bytes()
    run("restic", "forget", "--keep-last", 1, "--prune", "--max-unused", 0)
    assert bucket.stored_bytes() < before / 2
    with mishaps.armed(kill=False) as url:
        assert b"no errors were found" in run("restic", "check", "--read-data", url=url)
    run("restic", "restore", "latest", "--target", "out")
    assert describe_tree(lab.directory / "out/tree") == describe_tree(tree)
    bucket.ismr("verify")


def test_rclone(lab, bucket, mishaps, tree):
    run = bucket.gateway.run
    sync = ["sync", "tree", "ismr:main/t", "--s3-upload-cutoff", "5M", "--s3-chunk-size", "5M"]
    with mishaps.armed() as url:
        run("rclone", *sync, url=url)
    run("rclone", "check", "tree", "ismr:main/t")

    # For a new time alone, rclone copies the object onto itself.
    for name in "large", "many/1/1":
        os.utime(tree / name, (1e9, 1e9))
    (tree / "many/2/2").write_text("edited")
    (tree / "many/0/3").rename(tree / "many/moved")
    (tree / "empty").unlink()
    run("rclone", *sync, "--track-renames")
    assert float(bucket.head_object(Key="t/large")["Metadata"]["mtime"]) == 1e9
    version = bucket.status()["version"]
    run("rclone", *sync)
    assert bucket.status()["version"] == version

    with mishaps.armed() as url:
        run("rclone", "sync", "ismr:main/t", "out", url=url)
    bucket.ismr("get", "t", "-o", "got")
    assert files_in(lab.directory / "out") == files_in(lab.directory / "got") == files_in(tree)

    # Files that ismr has stored have no MD5, and rclone must not take their ETags for one.
    bucket.ismr("put", "tree")
    run("rclone", "check", "tree", "ismr:main/tree")
    run("rclone", "check", "--download", "tree", "ismr:main/tree")


def test_awscli(lab, bucket, mishaps, tree):
    run = bucket.gateway.run
    with mishaps.armed() as url:
        run("aws", "s3", "sync", "tree", "s3://main/t", url=url)
    large = FILES["large"]
    tag = multipart_etag(large[: 8 * MIB], large[8 * MIB :])
    assert bucket.head_object(Key="t/large")["ETag"] == tag
    run("aws", "s3", "mv", "--recursive", "s3://main/t", "s3://main/moved")
    assert bucket.keys() == sorted(f"moved/{name}" for name in FILES) and bucket.uploads() == []
    with mishaps.armed() as url:
        run("aws", "s3", "sync", "s3://main/moved", "out", url=url)
    assert files_in(lab.directory / "out") == FILES
    listing = run("aws", "s3api", "list-objects-v2", "--bucket", "main", "--page-size", 5)
    assert [entry["Key"] for entry in json.loads(listing)["Contents"]] == bucket.keys()


def test_boto3(bucket, mishaps):
    s3, large, out = bucket.gateway.boto3(mishaps.url, attempts=5), FILES["large"], io.BytesIO()
    with mishaps.armed():
        s3.upload_fileobj(io.BytesIO(large), "main", "k", {"ChecksumAlgorithm": "SHA256"})
    with mishaps.armed(kill=False):
        s3.copy({"Bucket": "main", "Key": "k"}, "main", "copy")
        assert s3.get_object(Bucket="main", Key="k")["Body"].read() == large
    with mishaps.armed():
        s3.download_fileobj("main", "copy", out)
    assert out.getvalue() == large == bucket.ismr("get", "copy") and bucket.uploads() == []


def test_curl(lab, bucket):
    gateway, body = bucket.gateway, noise(2 * MIB)
    (lab.directory / "file").write_bytes(body)
    keys = f"{ACCESS_KEY}:{SECRET_KEY}"
    curl = ["curl", "-fsS", "--aws-sigv4", "aws:amz:us-east-1:s3", "--user", keys]
    for args, sent, output in (["-T", "file"], body, b""), ([], b"", body):
        header = f"x-amz-content-sha256: {hashlib.sha256(sent).hexdigest()}"
        assert gateway.run(*curl, "-H", header, *args, f"{gateway.url}/main/k") == output
