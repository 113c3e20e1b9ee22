"""Files as people save them, from `publish` through to `lookup`."""

import csv
import io
from pathlib import Path

import pytest
from harness import servers

HEADER = ["id", "name", "note"]
ROWS = [
    ["08123", "Zoë", " 5 €, net "],
    ["00E009", 'Bob "B"', "two\r\nlines"],
    ["Été", "a;b|c\td", ""],
    ["08123", "Ann", "\x1b[2J"],
]
KEYS = ["08123", " 00E009", "E\u0301te\u0301", "8123"]


def saved(encoding="utf-8", before="", after="", **dialect):
    text = io.StringIO(newline="")
    csv.writer(text, **dialect).writerows([HEADER, *ROWS])
    return (before + text.getvalue() + after).encode(encoding)


@pytest.fixture
def publish(lab, owner):
    """Publishes the table `t` from standard input."""
    daemons = servers(lab.daemons(2))

    def run(data, *flags, code=0):
        return owner.run("publish", "t", "-", *daemons, *flags, input=data, code=code)

    return run


def found(owner, *keys):
    return [line["rows"] for line in owner.json_lines("lookup", "t", *keys, code=(0, 1))]


def expected():
    rows = [dict(zip(HEADER, row)) for row in ROWS]
    return [[rows[0], rows[3]], [rows[1]], [rows[2]], []]


def test_every_form_gives_the_clean_result(owner, publish):
    forms = [
        (saved(), []),
        (saved("utf-8-sig", before="sep=;\r\n", delimiter=";"), []),
        (saved("utf-16", delimiter="\t", quoting=csv.QUOTE_ALL), []),
        (saved("cp1252", before="Staff, March\r\r", after="||\r\x1a", delimiter="|"), []),
        (
            saved("mac-roman", before="a:b:c\n", delimiter=":"),
            ["--encoding", "macintosh", "--delimiter", ":", "--header-line", 2],
        ),
    ]
    for data, flags in forms:
        publish(data, "--key", " ID ", *flags)
        assert found(owner, *KEYS) == expected(), data


def test_a_refused_file_is_explained_and_changes_nothing(owner, publish):
    publish(saved(), "--key", "id")
    refused = [
        (b"code,name\n1,a\n", ["line 1", "'code', 'name'", "--key"]),
        (b"id,name\n1,\xc3\xa9\n" + b"2,b\n" * 50_000 + b"3,\xe9\n", ["line 50003", "--encoding"]),
        (b"id,name\n1,a\n2,b,c\n", ["line 3", "--delimiter"]),
        (b'id,name\n1,"a\n2,b\n', ["line 2", "never closed"]),
        (b"PK\x03\x04\x14\x00", [".xlsx"]),
    ]
    for data, parts in refused:
        message = publish(data, "--key", "id", code=2).stderr
        assert all(part in message for part in parts), message
    assert found(owner, *KEYS) == expected()


def test_lines_are_taken_as_they_are(owner, publish):
    publish(b'pass,word\r\n\r\n "Stra\xc3\x9fe \nlast', "--lines", "--ignore-case")
    assert found(owner, "PASS,WORD", '"strasse', "last", "pass") == [
        [{"line": "pass,word"}],
        [{"line": ' "Straße '}],
        [{"line": "last"}],
        [],
    ]


def test_lists_without_a_header(owner, publish):
    data = b'15,"EAST, WEST",-0- \r\n92,NORTH,-0- \r\n\x1a'
    refusal = publish(data, "--key", "id", code=2).stderr
    assert "--no-header" in refusal and "--columns" in refusal
    assert "looks like the rows below" in publish(data, "--key", "15").stderr

    publish(data, "--no-header", "--key", 1)
    assert found(owner, 15) == [[{"column_1": "15", "column_2": "EAST, WEST", "column_3": "-0- "}]]
    publish(data, "--columns", "id,name,kind", "--key", "name")
    assert found(owner, "NORTH") == [[{"id": "92", "name": "NORTH", "kind": "-0- "}]]


def test_bare_quotes_lose_no_row(owner, publish):
    data = b'id\tsize\n1\t"wide\n2\tplain\n3\t12"\n'
    assert "--quote none" in publish(data, "--key", "id", code=2).stderr
    publish(data, "--key", "id", "--quote", "none")
    assert [rows[0]["size"] for rows in found(owner, 1, 2, 3)] == ['"wide', "plain", '12"']


@pytest.mark.parametrize("flags", [[], ["--symmetric"]], ids=["plain", "symmetric"])
def test_json_lines(lab, owner, publish, flags):
    data = '{"id": "x", "price": 3.10, "in": {"a": [1]}}\n\n{"note": "\\u00fc", "id": 20}\n'
    publish(data.encode("utf-16"), "--key", "id", *flags)
    reader, descriptor = lab.client(release="0.1.0"), owner.run("share", "t").text.strip()
    assert [line["rows"] for line in reader.json_lines("lookup", descriptor, "x", 20)] == [
        [{"id": "x", "price": "3.10", "in": '{"a": [1]}', "note": ""}],
        [{"id": "20", "price": "", "in": "", "note": "ü"}],
    ]


@pytest.mark.parametrize(
    "path, flags, split",
    [
        ("/usr/share/unicode/UnicodeData.txt", [], lambda line: line.split(";")),
        (
            "/etc/services",
            ["--delimiter", "blanks", "--comment", "#"],
            lambda line: line.partition("#")[0].split(),
        ),
    ],
    ids=["UnicodeData", "services"],
)
def test_debians_own_lists(lab, owner, path, flags, split):
    rows = [row for row in map(split, Path(path).read_text().splitlines()) if row]
    where = servers(lab.daemons(2))
    assert owner.json("publish", "t", path, "--no-header", "--key", 1, *flags, *where)[
        "rows"
    ] == len(rows)
    width = max(map(len, rows))
    keys = [row[0] for row in [*rows[:: len(rows) // 20], rows[-1], max(rows, key=len)]]
    for key, matches in zip(keys, found(owner, *keys), strict=True):
        expected = [row + [""] * (width - len(row)) for row in rows if row[0] == key]
        assert [list(match.values()) for match in matches] == expected
