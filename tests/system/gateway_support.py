"""What the tests of the S3 gateway share."""

import concurrent.futures
import contextlib
import functools
import hashlib
from xml.sax.saxutils import escape

import pytest

from harness.s3 import checksum
from harness.stores import make_store

MIB = 1 << 20
LEAST_PART = 5 * MIB


class Bucket:
    """Has the methods of boto3's client, with the bucket filled in, and some short cuts."""

    def __init__(self, gateway, name="main"):
        self.gateway, self.name = gateway, name

    def __getattr__(self, method):
        return functools.partial(getattr(self.gateway.s3, method), Bucket=self.name)

    def put(self, key, body=b"", **options):
        """Returns the ETag."""
        return self.put_object(Key=key, Body=body, **options)["ETag"]

    def get(self, key, **options):
        return self.get_object(Key=key, **options)["Body"].read()

    def keys(self):
        pages = self.gateway.s3.get_paginator("list_objects_v2").paginate(Bucket=self.name)
        return [entry["Key"] for page in pages for entry in page.get("Contents", [])]

    def contents(self):
        return {key: self.get(key) for key in self.keys()}

    def uploads(self):
        found = self.list_multipart_uploads().get("Uploads", [])
        return [(upload["Key"], upload["UploadId"]) for upload in found]

    def call(self, method, key=None, query=None, headers=None, body=b"", **options):
        """A raw request, for the bucket itself if there is no key."""
        path = f"/{self.name}" if key is None else f"/{self.name}/{key}"
        return self.gateway.call(method, path, query, headers, body, **options)

    def fill(self, objects):
        """Stores many objects, several at a time."""
        replies = at_once(lambda key: self.call("PUT", key, body=objects[key]), objects)
        failed = {key: reply.error for key, reply in zip(objects, replies) if reply.status != 200}
        assert not failed, failed

    def bulk_delete(self, body):
        """`body` is the XML, or a list of keys."""
        if isinstance(body, list):
            objects = "".join(f"<Object><Key>{escape(key)}</Key></Object>" for key in body)
            body = f"<Delete>{objects}</Delete>".encode()
        return self.call("POST", None, {"delete": ""}, {"content-md5": checksum("md5", body)}, body)

    def empty(self):
        for key, upload_id in self.uploads():
            self.abort_multipart_upload(Key=key, UploadId=upload_id)
        at_once(lambda key: self.call("DELETE", key), self.keys())
        assert not self.keys()

    def ismr(self, command, *args, **options):
        """Runs a command of ismr on the store, and returns its output."""
        return self.gateway.owner.run(command, self.name, *args, **options).stdout

    def files(self):
        """The names that `ismr ls` gives."""
        return [file["name"] for file in self.gateway.owner.json_lines("ls", self.name)]

    def status(self):
        return self.gateway.owner.json("status", self.name)

    def stored_bytes(self):
        return self.status()["stored_bytes"]


class Upload:
    """A multipart upload. `etags` holds that of each part sent, by its number."""

    def __init__(self, bucket, key, headers=None, **options):
        """`options` go to boto3. `headers` make a raw request instead, for what boto3 lacks."""
        self.bucket, self.key, self.etags = bucket, key, {}
        if headers:
            self.id = bucket.call("POST", key, {"uploads": ""}, headers).xml.findtext("UploadId")
        else:
            self.id = bucket.create_multipart_upload(Key=key, **options)["UploadId"]
        self.names = {"Key": key, "UploadId": self.id}

    def send(self, number, body):
        reply = self.bucket.upload_part(**self.names, PartNumber=number, Body=body)
        self.etags[number] = reply["ETag"]
        return self

    def copy(self, number, source, **options):
        reply = self.bucket.upload_part_copy(
            **self.names, PartNumber=number, CopySource=source, **options
        )
        self.etags[number] = reply["CopyPartResult"]["ETag"]
        return self

    def parts(self):
        found = self.bucket.list_parts(**self.names).get("Parts", [])
        return [(part["PartNumber"], part["Size"], part["ETag"]) for part in found]

    def complete(self, *numbers):
        """With those parts, or all. Returns the object's ETag."""
        parts = [{"PartNumber": n, "ETag": self.etags[n]} for n in numbers or sorted(self.etags)]
        chosen = {"Parts": parts}
        return self.bucket.complete_multipart_upload(**self.names, MultipartUpload=chosen)["ETag"]

    def complete_raw(self, headers=None, checksums=None):
        """With all parts. `checksums` gives more XML for each, by its number."""
        parts = "".join(
            f"<Part><PartNumber>{number}</PartNumber><ETag>{tag}</ETag>"
            f"{(checksums or {}).get(number, '')}</Part>"
            for number, tag in sorted(self.etags.items())
        )
        body = f"<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>".encode()
        return self.bucket.call("POST", self.key, {"uploadId": self.id}, headers, body)

    def abort(self):
        self.bucket.abort_multipart_upload(**self.names)


def serve(lab, *flags, daemons=1, stores=("main",)):
    """Makes stores and serves them. `daemons` is a list, or how many to start. Returns the first
    store's Bucket."""
    for name in stores:
        daemons = make_store(lab, daemons, name=name)
    return Bucket(lab.gateway(*stores, flags=flags), stores[0])


def etag(body):
    return f'"{hashlib.md5(body).hexdigest()}"'


def multipart_etag(*parts):
    digests = b"".join(hashlib.md5(part).digest() for part in parts)
    return f'"{hashlib.md5(digests).hexdigest()}-{len(parts)}"'


def files_in(root):
    paths = (path for path in root.rglob("*") if path.is_file())
    return {str(path.relative_to(root)): path.read_bytes() for path in paths}


def at_once(work, inputs, threads=16):
    with concurrent.futures.ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, inputs))


@contextlib.contextmanager
def refused(status, code=None):
    """Requires that boto3 gets this error. The reply to a HEAD has no code."""
    from botocore.exceptions import ClientError

    with pytest.raises(ClientError) as caught:
        yield
    response = caught.value.response
    got = response["ResponseMetadata"]["HTTPStatusCode"], code and response["Error"]["Code"]
    assert got == (status, code), f"{caught.value}: {got}, not {status, code}"
