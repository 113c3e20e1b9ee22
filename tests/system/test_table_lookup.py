"""Tables of any shape give exactly their rows, at a cost that does not depend on the key."""

import base64
import csv
import hashlib
import json
import random
import struct
from pathlib import Path

import pytest
from harness import servers
from table_support import QUERIED, SCHEMES, ballast, check, manifest_of, people, publish

OUI = Path("/usr/share/ieee-data/oui.csv")


@pytest.mark.parametrize("scheme", QUERIED)
def test_every_key_is_found_and_costs_the_same(lab, scheme):
    count, flags = SCHEMES[scheme]
    relays = [lab.relay(daemon) for daemon in lab.daemons(count)]
    # Under lwe, a longer entry would make the hint so large that the table is downloaded.
    rows = people(150) + [{"key": "k7", "value": "y" * (300 if scheme == "lwe" else 3000)}]
    keys = [row["key"] for row in rows]
    rows += ballast(scheme)
    report = json.loads(publish(lab, rows, relays, *flags).stdout)
    assert report["rows"] == len(rows) and report["pir"] == scheme.split("-")[-1]
    reader = lab.client()
    assert check(reader, rows, keys + ["absent"]) == ""
    check(reader, rows, ["k1"])  # It may need a hint, where so many keys did not.

    traffic = []
    for key in [None, "k0", "k7", "absent", "a" * 5000]:
        if key:
            check(reader, rows, [key])
        traffic.append([relay.take() for relay in relays])
    assert traffic[2:] == [traffic[1]] * 3
    cached = count * (64 + manifest_of(lab, relays[0].target)[1].ByteSize())
    handshakes = sum(map(sum, traffic[1])) + cached - report["lookup_bytes"]
    assert 0 < handshakes < 3000 * count


def shapes():
    noise = random.Random(1)
    yield []
    yield [{"key": "k0", "value": ""}]
    yield people(50) + [{"key": "k1", "value": noise.randbytes(1 << 19).hex()}]
    yield people(50) + [{"key": "k1", "value": str(i)} for i in range(20000)]
    yield [{"key": f"k{i}", "value": "v" * noise.choice([0, 10, 9000])} for i in range(40)]


@pytest.mark.parametrize("scheme", ["lwe", "shamir", "ldc", "rlwe", "dpf", "symmetric-shamir"])
def test_any_shape(lab, scheme):
    count, flags = SCHEMES[scheme]
    daemons, reader = lab.daemons(count), lab.client()
    for rows in shapes():
        report = json.loads(publish(lab, rows, daemons, *flags).stdout)
        check(reader, rows, ["k1", "k0"] if len(rows) != 40 else [f"k{i}" for i in range(41)])
        if scheme != "ldc":
            size = (lab.directory / "t.csv").stat().st_size
            assert report["stored_bytes"] <= 1.5 * size + 32 * len(rows) + 4096


@pytest.mark.parametrize("count", [1, 2])
def test_oui(lab, owner, count):
    if not OUI.exists():
        pytest.skip(f"{OUI} is absent")
    with open(OUI, newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    report = owner.json("publish", "t", OUI, "--key", " assignment", *servers(lab.daemons(count)))
    assert report["rows"] == len(rows)
    keys = ["080030", "C404D8", "00E009"] + [row["Assignment"] for row in rows[::1000]]
    found = owner.json_lines("lookup", "t", *keys)
    for key, match in zip(keys, found, strict=True):
        assert match["rows"] == [row for row in rows if row["Assignment"] == key]
    assert len(found[0]["rows"]) == 3 and "\n" in found[1]["rows"][0]["Organization Address"]


def test_csv_spectrum(lab, owner, public_data):
    daemons, spectrum = lab.daemons(2), public_data("csv-spectrum")
    paths = sorted((spectrum / "csvs").glob("*.csv"))
    assert paths
    for path in paths:
        rows = json.loads((spectrum / "json" / f"{path.stem}.json").read_text())
        column = next(iter(rows[0]))
        owner.run("publish", "t", path, "--key", column, *servers(daemons))
        found = owner.json_lines("lookup", "t", *(row[column] for row in rows))
        assert [match["rows"] for match in found] == [[row] for row in rows], path


def test_keys_compare_trimmed_and_composed_and_lines_come_back_whole(lab, owner):
    lines = ' Cafe\u0301 \n"a,b"\nCAF\u00c9\n'
    flags = ["publish", "t", "-", "--lines", *servers(lab.daemons(1))]

    def look(key):
        return [row["line"] for row in owner.json("lookup", "t", key, code=(0, 1))["rows"]]

    owner.run(*flags, input=lines)
    assert look("Caf\u00e9") == [" Cafe\u0301 "] and look(' "a,b"') == ['"a,b"']
    assert look("caf\u00e9") == []
    owner.run(*flags, "--ignore-case", input=lines)
    assert look("caf\u00e9") == [" Cafe\u0301 ", "CAF\u00c9"]
    assert "UTF-8" in owner.run("lookup", "t", b"\xff", code=2).stderr


def test_a_descriptor_is_one_line_and_may_be_given_as_text(lab):
    rows = people(5)
    publish(lab, rows, lab.daemons(2))
    reader, text = lab.client(), (lab.directory / "t.ismr").read_text()
    assert text.count("\n") == 1
    check(reader, rows, ["k1"], table=text)
    assert not (reader.home / "identity").exists()
    (lab.directory / "cut").write_text(text[:-9])
    assert "damaged" in reader.run("lookup", "cut", "k1", code=2).stderr
    reader.run("lookup", "no-such-table", "k1", code=2)


def test_stored_rows_are_as_the_manual_says(lab):
    """Reads a table's slots with nothing of ismr's but the description of the format."""
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

    rows, daemons = people(), lab.daemons(2)
    publish(lab, rows, daemons)
    text = (lab.directory / "t.ismr").read_text().strip()
    keys = base64.urlsafe_b64decode(text.split("keys=")[1] + "==")
    assert hashlib.sha256(keys[:-4]).digest()[:4] == keys[-4:]
    memory, manifest = manifest_of(lab, daemons[0])
    assert memory == keys[:32] and manifest.window == 1

    anonymous, found = lab.connect(daemons[0]), []
    for index in range(manifest.rows):
        slot = anonymous.read(memory, index)
        claim = b"ismr slot\0" + memory + struct.pack("<Q32sQ", 1, manifest.salt, index)
        Ed25519PublicKey.from_public_bytes(keys[32:64]).verify(
            slot[-64:], claim + hashlib.sha256(slot[:-64]).digest()
        )
        data = slot[4 + struct.unpack_from("<I", slot)[0] : -64]
        while data and data[0]:  # These sizes all fit one byte.
            body, data = data[1 : data[0]], data[data[0] :]
            key, value = body[1 : 1 + body[0]], body[1 + body[0] :]
            found.append({"key": key.decode(), "value": value.decode()})
    assert sorted(found, key=lambda row: int(row["key"][1:])) == rows
