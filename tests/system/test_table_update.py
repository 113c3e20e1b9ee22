"""`update` adds, replaces and deletes rows: in the journal, in place, or by laying out anew."""

import csv
import io
import random

import pytest
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from harness import CURRENT, damage_slot, messages, servers
from table_support import SCHEMES, ballast, check, manifest_of, named, people, publish, save, show

JOURNAL_BYTES = 32 << 10


def as_csv(rows):
    text = io.StringIO()
    writer = csv.DictWriter(text, ["key", "value"])
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def update(lab, table, rows=(), deleted=(), *flags):
    """Updates the table "t" and the list `table` alike, and returns the report."""
    flags += tuple(word for key in deleted for word in ("--delete", key))
    report = lab.owner.json("update", "t", "-", *flags, input=as_csv(rows))
    changed = {row["key"] for row in rows} | set(deleted)
    table[:] = [row for row in table if row["key"] not in changed] + list(rows)
    assert (report["written_rows"], report["deleted_keys"]) == (len(rows), len(set(deleted)))
    return report


def row(key, value="new"):
    return {"key": key, "value": value}


def stored(lab, daemon):
    """All that anyone with the descriptor can read."""
    memory, _ = manifest_of(lab, daemon)
    anonymous = lab.connect(daemon)
    state = anonymous.status(memory).state
    return state.label + anonymous.read(memory, 0, state.slots)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_way_to_update_under_every_scheme(lab, scheme):
    count, flags = SCHEMES[scheme]
    daemons, reader, table = lab.daemons(count), lab.client(), people(1500) + ballast(scheme)
    publish(lab, table, daemons, *flags)
    keys = ["k1", "k2", "k3", "k4", "k5", "fresh", "never", "big0", "big39"]

    report = update(lab, table, [row("k1"), row("fresh", "a"), row("fresh", "b")], ["k2", "never"])
    assert (report["version"], report["folded"], report["journal_keys"]) == (2, "no", 4)
    assert check(reader, table, keys) == ""
    report = update(lab, table, [row("k2", "back"), row("k3")], ["fresh"])
    assert (report["version"], report["folded"], report["journal_keys"]) == (3, "no", 5)
    assert check(reader, table, keys) == ""

    report = update(lab, table, [], ["k4"], "--fold")
    assert report["journal_keys"] == 0
    assert report["folded"] in (["table"] if "ldc" in scheme else ["rows", "table"])
    assert check(reader, table, keys) == ""

    report = update(lab, table, [row(f"big{i}", "y" * 3000) for i in range(40)], ["k5"])
    assert (report["version"], report["folded"], report["journal_keys"]) == (5, "table", 0)
    update(lab, table, [row("big0")])
    assert check(reader, table, keys) == ""
    assert check(lab.client(), table, [f"k{i}" for i in range(0, 1500, 50)]) == ""
    lab.owner.run("verify", "t")


@pytest.mark.parametrize("flags", [[], ["--symmetric"]])
def test_a_random_life(lab, flags):
    noise, daemons, reader = random.Random(5), lab.daemons(2), lab.client()
    table = [row(f"k{i}", "v" * 200) for i in range(6000)]
    publish(lab, table, daemons, *flags)
    outcomes, touched = set(), set()
    for step in range(24):
        keys = [f"k{i}" for i in noise.sample(range(6600 + 300 * step), 70)]
        rows = [row(key, str(step) * noise.choice([1, 90, 150])) for key in keys[:60] + keys[:3]]
        report = update(lab, table, rows, keys[60:])
        outcomes.add((report["folded"], report["journal_keys"] > 0))
        touched.update(keys)
        assert manifest_of(lab, daemons[0])[1].journal.ByteSize() <= JOURNAL_BYTES + 16
        check(reader, table, keys[50:] + noise.sample(sorted(touched), 10))
    assert outcomes >= {("no", True), ("rows", True), ("table", False)}
    check(reader, table, sorted(touched)[::3] + [f"k{i}" for i in range(0, 6000, 40)])
    update(lab, table, [], [], "--fold")
    assert lab.owner.json("publish", "t", "t.csv")["previous_rows"] == len(table)


def test_ten_rows_cost_little_and_leave_the_hint(lab):
    relay, reader, table = lab.relay(lab.daemon()), lab.client(), people() + ballast()
    publish(lab, table, [relay])
    check(reader, table, ["k1"])
    relay.take()
    check(reader, table, ["k1"])
    warm = sum(relay.take())
    update(lab, table, [row(f"k{i}") for i in range(10)])
    label = manifest_of(lab, relay.target)[1].ByteSize()
    assert sum(relay.take()) < label + 5000
    check(reader, table, ["k1"])
    assert sum(relay.take()) < warm + label + 200


def test_a_fold_rewrites_only_its_rows_and_old_ones_no_longer_pass(lab):
    daemons, table = lab.daemons(2), people(6000)
    liar = lab.proxy(daemons[0])
    publish(lab, table, [liar, daemons[1]])
    before = stored(lab, daemons[0])
    update(lab, table, [], ["k4242"])
    assert b"first 4242 " in stored(lab, daemons[0])

    liar.requests.clear()
    assert lab.owner.json("update", "t", "--fold")["folded"] == "rows"
    assert b"first 4242 " not in stored(lab, daemons[0])
    (write,) = [one.write for one in liar.requests if one.HasField("write")]
    manifest = manifest_of(lab, daemons[0])[1]
    assert len(write.slots) == manifest.slot_bytes and len(manifest.editions) == 2

    def undo(request, reply):
        if request.HasField("read"):
            start = len(before) - (manifest.rows - request.read.first) * manifest.slot_bytes
            reply.data = before[start : start + len(reply.data)]

    liar.on_reply = undo
    assert named(lab.owner.run("verify", "t", code=4).stderr, daemons) == [0]


def test_a_symmetric_journal_shows_neither_keys_nor_values(lab):
    daemon, table = lab.daemon(), people()
    publish(lab, table, [daemon], "--symmetric")
    update(lab, table, [row("secret key", "secret value")], ["k1"])
    journal = manifest_of(lab, daemon)[1].journal
    assert b"secret" not in stored(lab, daemon) and len(journal.notes) == 72
    for note in (journal.notes[:36], journal.notes[36:]):
        with pytest.raises(InvalidTag):
            ChaCha20Poly1305(note[4:]).decrypt(journal.entries[1:13], journal.entries[13:], None)


def test_a_reader_never_goes_back_to_before_a_delete(lab):
    daemon, reader, table = lab.daemon(), lab.client(), people()
    publish(lab, table, [daemon])
    restore = save(daemon)
    update(lab, table, [], ["k1"])
    check(reader, table, ["k1"])
    restore()
    assert "older" in reader.run("lookup", "t.ismr", "k1", code=4).stderr


@pytest.mark.parametrize("fold", [False, True])
def test_a_long_lookup_starts_again_only_for_a_fold(lab, fold):
    daemons, table = lab.daemons(2), people(3000)
    proxy = lab.proxy(daemons[0])
    publish(lab, table, [proxy, daemons[1]], "--pir", "dpf")
    update(lab, table, [], ["k0"])
    at_start, asked = list(table), []

    def meddle(request):
        if request.HasField("query"):
            asked.append(request.query.at.version)
            if len(asked) == 1 or not fold:
                update(lab, table, [], [f"k{len(asked)}"], *["--fold"] * fold)

    proxy.on_request = meddle
    check(lab.client(), at_start[1:] if fold else at_start, [f"k{i}" for i in range(150)])
    assert asked == ([2, 3, 3, 3] if fold else [2, 2, 2])


def test_a_daemon_cannot_drop_or_alter_the_journal(lab):
    daemon, table = lab.daemon(), people()
    liar = lab.proxy(daemon)
    publish(lab, table, [liar])
    update(lab, table, [row("k2")], ["k1"])
    memory, manifest = manifest_of(lab, daemon)
    signature = lab.connect(daemon).status(memory).state.label[:64]
    for field in ("tags", "entries"):
        forged = messages("table").Manifest.FromString(manifest.SerializeToString())
        forged.journal.ClearField(field)
        show(liar, signature + forged.SerializeToString())
        result = lab.client().run("lookup", "t.ismr", "k1", "k2", code=(3, 4))
        assert result.stdout == b"" and "failed authentication" in result.stderr


@pytest.mark.parametrize("big", [False, True])
def test_a_fold_takes_each_row_from_a_daemon_that_has_it(lab, big):
    daemons, table = lab.daemons(2), people(3000)
    publish(lab, table, daemons)
    changes = [row(f"k{i}", "z" * 900 * big) for i in range(0, 3000, 3)]
    for daemon in daemons:
        damage_slot(daemon, lab.owner, 1)
    result = lab.owner.run("update", "t", "-", "--fold", input=as_csv(changes), code=4)
    assert "damaged" in result.stderr
    assert manifest_of(lab, daemons[0])[1].version == 1

    publish(lab, table)
    damage_slot(daemons[0], lab.owner, 1)
    damage_slot(daemons[1], lab.owner, 3)
    assert update(lab, table, changes, [], "--fold")["folded"] == ("table" if big else "rows")
    check(lab.client(), table, [f"k{i}" for i in range(0, 3000, 7)])


def test_a_daemon_that_missed_updates_gets_only_what_it_lacks(lab):
    daemons, table = lab.daemons(3), people(6000)
    relay = lab.relay(daemons[2])
    size = len(as_csv(table))
    publish(lab, table, daemons[:2] + [relay])
    for missed, whole in (([row("k1", "")], False), ([row("k1", "w" * 90000)], True)):
        daemons[2].stop()
        assert named(lab.owner.run("update", "t", "--delete", "k0", code=3).stderr, daemons) == [2]
        update(lab, table, [], ["k2"], "--quorum", 2)
        update(lab, table, missed, [], "--quorum", 2, "--fold")
        daemons[2].start()
        relay.take()
        update(lab, table, [row("k3")])
        assert (sum(relay.take()) > size / 4) == whole
        lab.owner.run("verify", "t")
        assert check(lab.client(), table, ["k0", "k1", "k2", "k3"]) == ""
    assert "--quorum" in lab.owner.run("update", "t", "--delete", "k", "--quorum", 1, code=2).stderr


def test_a_repair_and_a_move_keep_the_journal_and_the_rewritten_rows(lab):
    daemons, table = lab.daemons(3), people(3000)
    publish(lab, table, daemons[:2])
    update(lab, table, [row("k1", "")], ["k2"], "--fold")
    update(lab, table, [row("k3")], ["k4"])
    lab.owner.run("repair", "t", "--replace", daemons[0].url, daemons[2].url)
    update(lab, table, [row("k5")])
    check(lab.client(), table, [f"k{i}" for i in range(7)])


def test_a_recovered_owner_folds_a_symmetric_journal(lab, owner):
    daemons, table = lab.daemons(2), people(300)
    owner.run("key", "recovery", "-o", "paper")
    publish(lab, table, daemons, "--symmetric", "--pir", "dpf")
    update(lab, table, [row("k1", "w" * 2000)], ["k2"])
    heir = lab.client()
    heir.run("key", "recover", "paper", *servers(daemons))
    assert heir.json("update", "t", "--fold")["folded"] == "table"
    check(lab.client(), table, ["k1", "k2", "k3"])


def test_the_input_is_fitted_to_the_table(lab, owner):
    table = "Id;Name;Town\n1;Ann;Kiel\nCafe;Bo;Ulm\n"
    flags = ["--key", "id", "--ignore-case", "--comment", "#", *servers(lab.daemons(2))]
    owner.run("publish", "t", "-", *flags, input=table)

    def rows(key):
        return [list(one.values()) for one in owner.json("lookup", "t", key, code=(0, 1))["rows"]]

    owner.run("update", "t", "-", input="# a note\ntown,ID,name\nBonn, CAFE ,Cy\n")
    assert rows("cafe") == [[" CAFE ", "Cy", "Bonn"]]
    notice = owner.run("update", "t", "-", input='{"Id": 2, "Town": "Jena"}\n').stderr
    assert "Name" in notice and rows("2") == [["2", "", "Jena"]]
    latin = "3|Zoë|Köln\n".encode("latin-1")
    how = ["--columns", "Id,Name,Town", "--delimiter", "|", "--encoding", "latin1"]
    owner.run("update", "t", "-", *how, input=latin)
    assert rows("3") == [["3", "Zoë", "Köln"]]
    owner.run("update", "t", "--delete-from", "-", input="CAFE\r\n3\r\n")
    assert rows("cafe") == rows("3") == [] and rows("1") == [["1", "Ann", "Kiel"]]

    version = owner.json("status", "t")["version"]
    for words, text, complaint in [
        (["-"], "Id,Age\n1,40\n", "no column"),
        (["-"], "Name,Town\nAnn,Kiel\n", "id"),
        (["-"], "Id,Name,NAME\n1,a,b\n", "two of"),
        (["-", "--delete", " 1"], "Id,Name,Town\n1,a,b\n", "one or the other"),
        (["-", "--delete-from", "-"], "", "not both"),
        (["-", "--header-line", "x"], "", "whole number"),
        (["--delete", b"\xff"], "", "UTF-8"),
        ([], "", "--delete"),
    ]:
        assert complaint in owner.run("update", "t", *words, input=text, code=2).stderr
    assert owner.json("update", "t", "-", input="Id,Name,Town\n")["version"] == version
    owner.run("create", "s", *servers(lab.daemons(1)))
    assert "store" in owner.run("update", "s", "--fold", code=2).stderr


def test_a_list_of_lines_and_a_publish_after_updates(lab, owner):
    owner.run("publish", "t", "-", "--lines", *servers(lab.daemons(1)), input="a\nb\n")
    output = owner.run("update", "t", "-", "--delete", "a", input="c,d\n").stdout.decode()
    assert "--fold" in output
    found = owner.json_lines("lookup", "t", "a", "b", "c,d", code=1)
    assert [len(match["rows"]) for match in found] == [0, 1, 1]
    assert owner.json("publish", "t", "-", input="a\n")["previous_rows"] is None
    found = owner.json_lines("lookup", "t", "a", "b", "c,d", code=1)
    assert [len(match["rows"]) for match in found] == [1, 0, 0]


@pytest.mark.parametrize("flags", [[], ["--symmetric"]])
def test_a_table_of_the_first_release(lab, flags):
    daemons, table = lab.daemons(2, release="0.1.0"), people(3000)
    old_reader = lab.client(release="0.1.0")
    (lab.directory / "t.csv").write_text(as_csv(table))
    old = lab.owner.released("0.1.0")
    old.run("publish", "t", "t.csv", "--key", "key", *servers(daemons), *flags)
    (lab.directory / "t.ismr").write_bytes(old.run("share", "t").stdout)

    daemons[0].restart_as(CURRENT)
    refusal = lab.owner.run("update", "t", "--delete", "k1", code=3).stderr
    assert named(refusal, daemons) == [1] and "upgrade" in refusal
    check(old_reader, table, ["k1"])
    daemons[1].restart_as(CURRENT)
    update(lab, table, [row("k2", "")], ["k1"])
    assert "upgrade" in old_reader.run("lookup", "t.ismr", "k1", code=2).stderr
    assert update(lab, table, [], ["k3"], "--fold")["folded"] == "rows"

    growth = [row("k4", "g" * 50000)]
    if flags:
        refusal = lab.owner.run("update", "t", "-", input=as_csv(growth), code=2).stderr
        assert "publish it again" in refusal
    else:
        assert update(lab, table, growth)["folded"] == "table"
    check(lab.client(), table, [f"k{i}" for i in range(6)])
    publish(lab, table, (), *flags)
    check(old_reader, table, ["k1", "k4"])
