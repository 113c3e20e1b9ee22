"""Publishers and readers whose utf8proc differ. newer_unicode.c stands in for a later one."""

import pytest

from harness import BUILD, CURRENT, servers
from table_support import manifest_of

# A sanitizer's runtime must be the first library that a program loads.
pytestmark = pytest.mark.plain

OLDER, NEWER = {}, {"LD_PRELOAD": BUILD / "tests/system/libnewer_unicode.so"}
SMALL, CAPITAL = "\u0138", "\U000e0f00"
UNSORTED, SORTED = "x\U000e0f01\u0316", "x\u0316\U000e0f01"
SETTLED = ["plain", "\u00dcber", "\u4e2d", "smile\U0001faff"]
REFUSED = "refused"


def publish(lab, keys, unicode, *flags, release=CURRENT, target=None):
    """Other keys fill many rows, so that a key which is sought in the wrong place is missed."""
    lines = [*keys, *SETTLED, *(f"filler {i:040}" for i in range(3000))]
    lab.owner.released(release).run(
        "publish", "t", "-", "--lines", *servers([target or lab.daemon()]), *flags,
        input="\n".join(lines), env=unicode,
    )  # fmt: skip
    (lab.directory / "t.ismr").write_bytes(lab.owner.run("share", "t").stdout)


def look(reader, key, unicode):
    result = reader.run("lookup", "t.ismr", key, code=(0, 1, 2), env=unicode)
    if result.code == 2:
        assert "versions of Unicode differ over U+" in result.stderr and not result.stdout
        return REFUSED
    return result.text.split("\n")[:-1]


@pytest.mark.parametrize("release", [CURRENT, "0.1.0"])
@pytest.mark.parametrize("flags", [[], ["--symmetric"]], ids=["open", "symmetric"])
@pytest.mark.parametrize("publisher", [OLDER, NEWER], ids=["older", "newer"])
def test_no_reader_misses_a_key_that_is_there(lab, publisher, flags, release):
    publish(lab, [f"a{CAPITAL}", f"b{SMALL}", UNSORTED], publisher, "--ignore-case", *flags,
            release=release)  # fmt: skip
    reader = lab.client()
    spellings = {
        f"a{CAPITAL}": [f"A{CAPITAL}", f"a{CAPITAL}", f"a{SMALL}"],
        f"b{SMALL}": [f"b{CAPITAL}", f"b{SMALL}"],
        UNSORTED: [UNSORTED, SORTED],
    }
    for unicode in [OLDER, NEWER]:
        for line, keys in spellings.items():
            for key in keys:
                found = look(reader, key, unicode)
                if unicode is OLDER and publisher is OLDER and key.lower() != line:
                    assert found in ([], REFUSED), "to both of them it is another key"
                elif unicode is publisher and (release is CURRENT or key == line):
                    assert found == [line]
                else:
                    assert found in ([line], REFUSED)
        asked = [key.upper() for key in SETTLED] + ["\u00c4bsent", "\u6587", "frown\U0001faff"]
        answers = reader.json_lines("lookup", "t.ismr", *asked, code=1, env=unicode)
        assert [len(answer["rows"]) for answer in answers] == [1, 1, 1, 1, 0, 0, 0]


def test_a_table_of_settled_keys_answers_every_key_on_any_version(lab):
    daemon, reader = lab.daemon(), lab.client()
    publish(lab, [SMALL], OLDER, "--ignore-case", target=daemon)
    manifest = manifest_of(lab, daemon)[1]
    assert manifest.portable_keys and manifest.format == 1
    assert [look(reader, key, NEWER) for key in [CAPITAL, UNSORTED]] == [[SMALL], []]
    assert look(lab.client(release="0.1.0"), "\u00fcBER", OLDER) == ["\u00dcber"]


def test_a_key_that_is_found_as_spelled_comes_with_a_notice(lab):
    publish(lab, [UNSORTED], OLDER, release="0.1.0")
    result = lab.client().run("lookup", "t.ismr", "plain", UNSORTED)
    assert result.text == f"plain\n{UNSORTED}\n" and "key number 2 was found" in result.stderr


def test_the_vowel_that_some_releases_drop_is_never_trusted(lab):
    publish(lab, ["\uac00\u11a7"], NEWER)
    assert look(lab.client(), "\uac01\u11a7", OLDER) == REFUSED


def test_a_refusal_changes_nothing_that_a_daemon_sees(lab):
    proxy, views = lab.proxy(lab.daemon()), []
    publish(lab, [CAPITAL], NEWER, "--ignore-case", target=proxy)
    for key, code in [(CAPITAL, 2), ("plain", 0)]:
        proxy.requests.clear()
        lab.client().run("lookup", "t.ismr", *[key] * 130, code=code)
        proxy.settle()
        views.append([(one.WhichOneof("body"), one.ByteSize()) for one in proxy.requests])
    assert views[0] == views[1]


@pytest.mark.parametrize("unicode", [OLDER, NEWER], ids=["older", "newer"])
def test_a_passphrase_that_an_upgrade_would_change_is_not_set(lab, owner, unicode):
    def protect(passphrase, code):
        words = ["key", "passphrase", "--new-passphrase-file", "-"]
        return owner.run(*words, input=passphrase, env=unicode, code=code)

    key = owner.key
    assert "versions of Unicode" in protect(UNSORTED, 2).stderr
    protect("cafe\u0301\U0001faff", 0)
    other = NEWER if unicode is OLDER else OLDER
    opened = owner.run("id", "--passphrase-file", "-", input="caf\u00e9\U0001faff", env=other)
    assert opened.text.strip() == key


def test_such_a_passphrase_from_an_earlier_release_still_opens(owner):
    key = owner.key
    owner.released("0.1.0").run("key", "passphrase", "--new-passphrase-file", "-", input=UNSORTED)
    assert owner.run("id", "--passphrase-file", "-", input=UNSORTED).text.strip() == key
