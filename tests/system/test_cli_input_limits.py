"""The limits on input that the command reads whole, for `lookup --keys` and `write`."""

import pytest

MIB = 1 << 20
KEYS_LIMIT = 256 * MIB


@pytest.mark.plain
def test_too_many_keys_take_no_more_memory_than_the_limit(lab, owner):
    def refusal(path, memory):
        within = ["prlimit", f"--data={memory}"]
        return owner.run("lookup", "t", "--keys", path, code=2, prefix=within).stderr

    assert "the limit is 256" in refusal("/dev/zero", KEYS_LIMIT + 32 * MIB)
    with open(lab.directory / "keys", "wb") as file:
        file.truncate(KEYS_LIMIT + 1)
    assert "the limit is 256" in refusal("keys", 32 * MIB)


def test_the_limit_is_exact_for_pipes_and_for_what_is_left_of_a_file(lab, owner):
    def is_too_long(**source):
        return "too long" in owner.run("write", "absent", 0, code=(1, 2), **source).stderr

    assert [is_too_long(input=bytes(size)) for size in (MIB, MIB + 1)] == [False, True]
    (lab.directory / "slot").write_bytes(bytes(MIB + 1))
    for start, expected in [(0, True), (1, False)]:
        with open(lab.directory / "slot", "rb", buffering=0) as file:
            file.seek(start)
            assert is_too_long(stdin=file) == expected
