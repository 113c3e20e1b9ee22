"""The C tests of storage, with their segments on real S3 servers. The unit tests run the same
programs on the local disk."""

import subprocess

import pytest

from harness import BUILD
from harness.build import environment, require_no_report


def run_on(bucket, name):
    program = BUILD / "tests/unit" / name
    env = environment({**bucket.env, "ISMR_TEST_STORAGE": bucket.url("a b+%é&<"),
                       "AWS_CA_BUNDLE": None})
    result = subprocess.run([program], env=env, capture_output=True, text=True)
    require_no_report(program, result.stderr)
    assert result.returncode == 0, result.stdout + result.stderr
    assert bucket.objects(), "the program did not use the bucket"


def test_the_back_end_keeps_the_contract_of_blobs(each_bucket):
    run_on(each_bucket, "test_blobs")


@pytest.mark.plain
def test_a_memory_in_a_bucket_matches_an_array(any_bucket):
    run_on(any_bucket, "test_storage")
