"""Computes a vector's outputs with the product.

A section that is not named in PROGRAMS goes to the program built from library/, which calls the
library's own functions, and fails if it does not know the section. Those in PROGRAMS take a whole
command or a daemon. The addresses in vectors are examples, so these put the test's own in their
place before anything runs.
"""

import contextlib
import json
import sqlite3
import subprocess

import lmdb

from harness import BUILD, Identity, wire
from harness.build import environment
from harness.daemon import wait_until
from harness.memory import LWE, Memory

from . import REFUSED, decode, encode
from .reading import rlwe
from .reading.connections import TYPES, fields_of
from .reading.daemon import read_record, run_slots, stored
from .reading.home import unwrap, wrap
from .reading.primitives import sign, split
from .reading.tables import is_downloaded, manifest_claim, sealed_cache, signed_slots

RUN_COLUMNS = "(run INTEGER PRIMARY KEY, segment INT, place INT, epoch INT, bytes INT, tags BLOB)"
EMPTY_INDEX = f"""
    PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL; PRAGMA user_version = 2;
    CREATE TABLE meta(record BLOB);
    CREATE TABLE counters(counter INTEGER PRIMARY KEY, value INT);
    CREATE TABLE runs{RUN_COLUMNS};
    CREATE TABLE staged{RUN_COLUMNS};
    CREATE INDEX runs_by_segment ON runs(segment);
"""


def write_files(directory, files):
    for name, content in files.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_bytes(content)


def read_files(directory, *patterns):
    paths = (path for pattern in patterns for path in directory.glob(pattern) if path.is_file())
    return {str(path.relative_to(directory)): path.read_bytes() for path in paths}


def library(section, inputs, home=None, cpu=None):
    result = subprocess.run(
        [BUILD / "tests/vectors/library/vectors", section],
        input=encode(inputs).encode(),
        capture_output=True,
        env=environment({"ISMR_HOME": home, "ISMR_CPU": cpu}),
    )
    assert result.returncode == 0, result.stderr.decode()
    return decode(json.loads(result.stdout))


def export(lab, file, passphrase):
    write_files(lab.directory, {"export": file, "passphrase": passphrase.encode()})
    lab.owner.run("id")  # A home with an identity of its own keeps the export's in the record.
    flags = ("--passphrase-file", "passphrase")
    if lab.owner.run("key", "import", "export", *flags, code=(0, 2, 5)).code:
        return REFUSED
    (record,) = read_files(lab.owner.home, "keyring/*").values()
    return {"record": fields_of(TYPES["Record"].FromString(unwrap("ismr.key", record)))}


def upload(lab, daemon, id, settings, slots, revision, **state):
    memory = Memory(lab.connect(daemon, lab.owner.identity), settings)
    memory.id = id
    memory.fill(slots, to=revision, **state)


def store(lab, record, slots):
    record, daemon, run = TYPES["Record"].FromString(record), lab.daemon(), lab.owner.run
    sizes = {"slot_bytes": record.now.slot_bytes, "plain_bytes": record.store.plain_bytes}
    settings = wire.Settings(kind=wire.KIND_STORE, ue_scheme=record.store.ue_scheme, **sizes)
    revision = wire.Revision(epoch=record.epoch, version=record.now.version, head=record.now.head)
    upload(lab, daemon, record.id, settings, slots, revision)
    record.servers[:] = [daemon.url]
    write_files(lab.owner.home, {"keyring/s.key": wrap("ismr.key", record.SerializeToString())})

    run("verify", "s")
    if record.store.array_slots:
        outputs = {"array": [run("read", "s", i).stdout for i in range(record.store.array_slots)]}
    else:
        names = [e["name"] for e in lab.owner.json_lines("ls", "s") if e["type"] == "file"]
        outputs = {"contents": {name: run("get", "s", name).stdout for name in names}}
    return {**outputs, "files": read_files(lab.owner.home, "cache/*", "cache/*/*")}


def table(lab, descriptor_text, label, keys, signing_seed, daemon_seeds, voprf_key=b"", **content):
    fields, daemons = TYPES["Manifest"].FromString(label[64:]), []
    slots = content.get("slots") or signed_slots(fields, signing_seed, content["rows"])
    for seed in daemon_seeds:
        daemons.append(lab.daemon(start=False))
        identity = stored(TYPES["IdentityRecord"](format=1, seed=seed))
        write_files(daemons[-1].data, {"identity": identity})
        daemons[-1].start()
    fields.servers[:] = [daemon.url for daemon in daemons]
    served = sign(signing_seed, manifest_claim(packed := fields.SerializeToString())) + packed
    settings = {"kind": wire.KIND_TABLE, "slot_bytes": fields.slot_bytes, "voprf_key": voprf_key}
    revision = wire.Revision(epoch=1, version=fields.version, head=bytes(32))
    for daemon in daemons:
        upload(lab, daemon, fields.table, wire.Settings(**settings), slots, revision, label=served)

    format, collude, *_, public_keys = descriptor_text.split(",")
    line = ",".join([format, collude, *(f"server={url}" for url in fields.servers), public_keys])
    # A lookup goes on without a slow daemon, and then leaves that one's hint for a later lookup.
    hints = len(daemons) if fields.pir_scheme == LWE and not is_downloaded(fields, len(keys)) else 0
    for _ in range(10):
        answers = lab.owner.json_lines("lookup", line, *keys, code=(0, 1))
        if len(read_files(lab.owner.home, "cache/*.hint*")) >= hints:
            break
    matches = [[list(row.values()) for row in answer["rows"]] for answer in answers]
    files = read_files(lab.owner.home, "seen/*", "cache/*")
    # The cached label has this test's addresses, in place of the vector's.
    ours, theirs = sealed_cache(fields, served), sealed_cache(fields, label)
    files = {path: theirs if data == ours else data for path, data in files.items()}
    return {"matches": matches, "files": files}


def daemon(lab, files, id, database, owner_seed, hint_row_bytes=None):
    owner = Identity(owner_seed)
    started = lab.daemon(allow=[owner], start=False)
    memory = Memory(None, None)
    memory.id = id
    write_files(started.data, files)
    with lmdb.open(str(memory.directory(started) / "data.mdb"), subdir=False) as file:
        with file.begin(write=True) as transaction:
            for item in database:
                transaction.put(item["key"], item["value"])
    memory.raw = lab.connect(started.start(), owner)

    status = memory.rotated()
    memory.settings = status.settings
    outputs = {"key": memory.raw.peer_key, "status": fields_of(status), "slots": memory.content()}
    if hint_row_bytes:
        shape = {"pir_scheme": LWE, "row_bytes": hint_row_bytes}
        memory.call(hint={"at": memory.at, "length": 1, **shape})
        wait_until((memory.directory(started) / "hint").exists)
        outputs["hint_file"] = (memory.directory(started) / "hint").read_bytes()
    return outputs


def write_index(path, meta, **tables):
    with contextlib.closing(sqlite3.connect(path)) as index, index:
        index.executescript(EMPTY_INDEX)
        index.execute("INSERT INTO meta VALUES (?)", [meta])
        for name, rows in tables.items():
            values = "(:run, :segment, :place, :epoch, :bytes, :tags)"
            index.executemany(f"INSERT INTO {name} VALUES {values}", rows)


def read_volume(path):
    """What an index and its segments hold, once the daemon has stopped."""
    with contextlib.closing(sqlite3.connect(path)) as index:
        meta = read_record("Meta", *index.execute("SELECT record FROM meta").fetchone())
        rows = index.execute("SELECT * FROM runs ORDER BY run").fetchall()
    size, runs = meta.settings.slot_bytes * run_slots(meta.settings.slot_bytes), []
    for run, segment, place, epoch, _, tags in rows:
        file = path.with_name(f"{path.stem}-{segment}.segment").read_bytes()
        content = file[place * (size + -size % 64) :][:size]
        runs.append({"run": run, "epoch": epoch, "content": content, "tags": tags})
    return {"checksum_key": meta.checksum_key, "runs": runs}


def volume(lab, files, id, number, index, owner_seed, write=None, next_state=None):
    owner = Identity(owner_seed)
    started = lab.daemon(allow=[owner], start=False)
    memory = Memory(None, None)
    memory.id = id
    write_files(started.data, files)
    write_index(path := memory.directory(started) / f"{number}.index", **index)
    memory.raw = lab.connect(started.start(), owner)

    memory.settings = memory.rotated().settings
    if write:
        write, state = wire.Write.FromString(write), wire.State.FromString(next_state)
        memory.call(begin={"change": write.change, "at": memory.at})
        memory.call(write=write)
        memory.call(prepare={"change": write.change, "next": state})
        memory.call(commit={"change": write.change})
    outputs = {"status": fields_of(memory.status()), "slots": memory.content()}
    started.stop()
    return {**outputs, **read_volume(path)}


PROGRAMS = {function.__name__: function for function in (export, store, table, daemon, volume)}


def with_query(scheme, matrix, row_bytes, **rest):
    """The query and the secret that a vector of rlwe leaves to its coins, as they are so long."""
    _, query = rlwe.ask(split(matrix, row_bytes), **rest)
    return {"queries": [query.sent], "secret": query.secret}


def compute(vector, lab, cpu=None):
    if vector.section in PROGRAMS:
        return PROGRAMS[vector.section](lab, **vector.inputs)
    if "query" in vector.outputs:
        made = with_query(**vector.inputs)
        outputs = library(vector.section, vector.inputs | made, cpu=cpu)
        return {**outputs, "query": made["queries"][0]}
    home = lab.directory / "home"
    write_files(home, vector.inputs.get("files", {}))
    outputs = library(vector.section, vector.inputs, home, cpu)
    if "files" in vector.outputs:
        outputs["files"] = read_files(home, "*", "cache/*", "seen/*")
    return outputs
