"""What a daemon makes of its bucket's address, keys, certificate and settings as it starts."""

import pytest

from bucket_support import FILES, assert_unharmed, on_bucket, refusal
from harness.bucket_proxy import Answer
from harness.certificates import write_certificate
from harness.memory import metric
from harness.stores import make_store


def test_wrong_keys_and_an_absent_bucket_are_named(lab, each_bucket):
    for name in "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY":
        message = refusal(on_bucket(lab, each_bucket, env={name: "WRONGWRONG"}, start=False))
        assert "403" in message and name in message
    each_bucket.s3.delete_bucket(Bucket=each_bucket.name)
    message = refusal(on_bucket(lab, each_bucket, start=False))
    assert "NoSuchBucket" in message and each_bucket.name in message


def test_a_setting_that_is_missing_or_ill_formed_is_named(lab, any_bucket):
    proxy = lab.bucket_proxy(any_bucket)
    # It must not fall back on the files in which other programs keep their keys.
    (lab.directory / ".aws").mkdir()
    (lab.directory / ".aws/credentials").write_text(
        "[default]\n" + "".join(f"{name.lower()}={value}\n" for name, value in proxy.env.items()))
    for name, value in [
        ("AWS_ENDPOINT_URL", None), ("AWS_ENDPOINT_URL", f"127.0.0.1:{proxy.port}"),
        ("AWS_ACCESS_KEY_ID", None), ("AWS_SECRET_ACCESS_KEY", ""),
        ("AWS_SECRET_ACCESS_KEY", "key\r"), ("AWS_REGION", "a/b"), ("AWS_CA_BUNDLE", "absent"),
    ]:
        daemon = on_bucket(lab, proxy, env={name: value, "HOME": lab.directory}, start=False)
        assert name in refusal(daemon, 2)
    for url in "bucket/p", "s3://", "s3:///p", proxy.url("a/../b"), proxy.url("a//b"):
        assert "--storage" in refusal(lab.daemon("--storage", url, env=proxy.env, start=False), 2)
    assert "--storage" in refusal(lab.daemon("--cache", "1G", start=False), 2)
    assert not proxy.exchanges


def test_it_follows_no_redirect(lab, any_bucket):
    first, second = (lab.bucket_proxy(any_bucket) for _ in range(2))
    first.spoil(lambda one: one.send(Answer(307, {"location": second.endpoint + one.target})),
                within="")
    assert "307" in refusal(on_bucket(lab, first, start=False))
    assert not second.exchanges


def test_https(lab, owner, any_bucket):
    certificate = write_certificate(lab.directory)
    proxy = lab.bucket_proxy(any_bucket, certificate=certificate)
    daemon = on_bucket(lab, proxy, env={"AWS_CA_BUNDLE": certificate[0]})
    make_store(lab, [daemon], files=FILES)
    owner.run("rotate", "s")
    assert_unharmed(owner, daemon)


@pytest.mark.parametrize("trusts, made", [
    pytest.param(None, {}, id="unknown-to-the-system"),
    pytest.param("other", {}, id="of-another-authority"),
    pytest.param("server", {"address": "127.0.0.2"}, id="for-another-host"),
    pytest.param("server", {"last_year": 2001}, id="expired"),
])
def test_a_wrong_certificate_gets_no_request(lab, any_bucket, trusts, made):
    write_certificate(lab.directory / "other")
    certificate = write_certificate(lab.directory / "server", **made)
    proxy = lab.bucket_proxy(any_bucket, certificate=certificate)
    env = {"AWS_CA_BUNDLE": trusts and lab.directory / trusts / "cert.pem"}
    assert "certificate" in refusal(on_bucket(lab, proxy, env=env, start=False))
    assert not proxy.exchanges


def test_a_versioned_bucket_brings_a_warning(lab, each_bucket):
    daemon = on_bucket(lab, each_bucket)
    assert "warning" not in daemon.log and metric(daemon, "bucket_versioned") == 0
    each_bucket.s3.put_bucket_versioning(
        Bucket=each_bucket.name, VersioningConfiguration={"Status": "Enabled"})
    daemon.restart()
    assert "keeps versions" in daemon.log and metric(daemon, "bucket_versioned") == 1
