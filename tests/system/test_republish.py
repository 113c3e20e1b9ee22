"""A new version of a table: the settings that it keeps, and the rows that it must have."""

import re

import pytest
from harness import HANG_UP, servers

LIST = "# hosts\n0.0.0.0 Ads.example\n0.0.0.0 \"odd.example # new\n"
FLAGS = ["--no-header", "--key", 2, "--delimiter", "blanks", "--comment", "#", "--quote", "none"]


def publish(client, text, *flags, **options):
    return client.run("publish", "t", "-", *flags, input=text, **options)


def report(client, text, *flags):
    return client.json("publish", "t", "-", *flags, input=text)


def changed(result):
    """The flags that the notices name as changed."""
    return set(re.findall(r"(--[a-z-]+) was .* for the last version", result.stderr))


def rows(client, key):
    return client.json("lookup", "t", key, code=(0, 1))["rows"]


def test_the_file_alone_keeps_every_setting(lab, owner):
    scheme = ["--pir", "lwe", "--collude", 2, "--symmetric", "--ignore-case"]
    publish(owner, LIST, *FLAGS, *scheme, "--encoding", "cp1251", *servers(lab.daemons(3)))
    descriptor = owner.run("share", "t").text
    assert changed(publish(owner, (LIST + "::1 Иван\n").encode("cp1251"))) == set()
    assert rows(owner, "иван") == [{"column_1": "::1", "column_2": "Иван"}]
    assert rows(owner, '"ODD.example') == [{"column_1": "0.0.0.0", "column_2": '"odd.example'}]
    assert owner.json("status", "t")["scheme"] == "lwe"
    assert owner.run("share", "t").text == descriptor


def test_other_flags_change_only_themselves(lab, owner):
    publish(owner, LIST, *FLAGS, *servers(lab.daemons(2)))
    result = publish(owner, LIST, "--ignore-case", "--columns", "address,host")
    assert changed(result) == {"--ignore-case", "--columns", "--no-header"}
    publish(owner, LIST)
    assert rows(owner, "ads.example") == [{"address": "0.0.0.0", "host": "Ads.example"}]


@pytest.mark.parametrize("release", ["current", "0.1.0"])
def test_key_or_lines_starts_afresh_and_says_what_changed(lab, owner, release):
    first = owner if release == "current" else owner.released(release)
    text, where = "Id;name\nAb;x\n", servers(lab.daemons(2))
    publish(first, text, "--key", "id", "--ignore-case", "--pir", "lwe", *where)
    assert changed(publish(owner, text, "--key", "ID")) == {"--ignore-case", "--pir"}
    assert (len(rows(owner, "Ab")), len(rows(owner, "ab"))) == (1, 0)
    assert changed(publish(owner, text, "--key", "id")) == set()
    assert changed(publish(owner, text, "--lines")) == {"--key", "--lines"}


@pytest.mark.parametrize("flags, key", [(["--key", "name"], "X"), (["--lines"], "AB,X")])
def test_the_settings_of_the_first_release_are_inferred(lab, owner, flags, key):
    scheme = ["--ignore-case", "--symmetric", "--pir", "lwe", *servers(lab.daemons(2))]
    publish(owner.released("0.1.0"), "id,name\n", *flags, *scheme)
    result = report(owner, "id,name\nab,x\n")
    assert (result["pir"], result["previous_rows"]) == ("lwe", None)
    assert len(rows(owner, key)) == 1
    publish(owner.released("0.1.0"), "id,name\n", *flags, *scheme)


def test_min_rows_keeps_the_list_in_service(lab, owner):
    where = servers(lab.daemons(2))
    publish(owner, "a\n", "--lines", "--min-rows", 2, *where, code=2)
    assert "either --key" in publish(owner, "a\nb\n", *where, code=2).stderr
    publish(owner, "a\nb\n", "--lines", "--min-rows", 2, *where)
    for flags in [], ["--lines"], ["--key", "a"]:
        refusal = publish(owner, "a\n", *flags, code=2).stderr
        assert "--min-rows" in refusal and "stays in service" in refusal
    for value in "", "-1", "2x", 10**20:
        publish(owner, "a\nb\n", f"--min-rows={value}", code=2)
    # The first release knows no --min-rows, and must not get round it.
    assert "upgrade" in publish(owner.released("0.1.0"), "", "--lines", code=2).stderr
    assert owner.json("status", "t")["version"] == 1 and rows(owner, "b")

    assert "no rows" in publish(owner, "", "--min-rows", 0).stderr
    assert "no rows" in publish(owner, "id,name\n", "--key", "id").stderr
    assert not rows(owner, "b")


def test_the_report_says_how_the_rows_changed(lab, owner):
    assert report(owner, "a\nb\n", "--lines", *servers(lab.daemons(2)))["previous_rows"] is None
    assert "3 more than the 2 before" in publish(owner, "a\nb\nc\nd\ne\n").text
    assert "4 fewer than the 5 before" in publish(owner, "a\n").text
    assert "as many as before" in publish(owner, "b\n").text
    assert report(owner, "a\nb\n")["previous_rows"] == 1


def test_settings_belong_to_the_version_in_service(lab, owner):
    proxy = lab.proxy(lab.daemon())
    publish(owner, "a\n", "--lines", "--server", proxy.url)
    for step, sticks in [("prepare", 0), ("commit", 1)]:
        proxy.on_request = lambda request: HANG_UP if request.HasField(step) else None
        publish(owner, "a\n", "--ignore-case", code=3)
        proxy.on_request = None
        publish(owner, "a\n")
        assert len(rows(owner, "A")) == sticks


def test_settings_outlast_a_repair_a_move_and_a_recovery(lab, owner):
    first, second, third = lab.daemons(3)
    owner.run("key", "recovery", "-o", "key")
    publish(owner, LIST, *FLAGS, "--min-rows", 2, *servers([first, second]))
    owner.run("repair", "t", "--replace", second.url, third.url)
    (lab.directory / "p").write_text("secret")
    owner.run("key", "export", "t", "-o", "export", "--passphrase-file", "p")

    laptop, heir = lab.client(), lab.client()
    laptop.run("key", "import", "export", "--passphrase-file", "p")
    assert report(laptop, LIST)["previous_rows"] == 2
    heir.run("key", "recover", "key", "--server", third.url)
    publish(heir, "0.0.0.0 one.example\n", code=2)
    assert report(heir, LIST)["rows"] == 2
