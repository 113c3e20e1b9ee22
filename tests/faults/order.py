"""Checks from a trace what a kill cannot show: that a power cut at any moment would lose nothing.

A write is at risk until its file is synced, and a name until its directory is. The risk outlasts
the process, so a program that starts after a kill is held to what the dead one left unsynced."""

import re
from os.path import basename, dirname

from harness import wire

# Nothing depends on these: caches, locks, and the user's own files.
UNIMPORTANT = re.compile(r"/client/(cache|locks|seen)\b|-lock( \(deleted\))?$|/hint|/\.ismr-|^[^/]")
# These may be lost, as long as they are durable by the time they get their final name.
DRAFTS = re.compile(r"\.new$|/(draft|rotation)\.mdb$")
MEMORY = re.compile(r"/memories/\w+$")
GONE = object()
LMDB_HEADER_BYTES = 8192
TOKEN_BYTES = 12384  # under blmr
DELETED = " (deleted)"
BODIES = {field.number: field.name for field in wire.Request.DESCRIPTOR.oneofs[0].fields}


def fields_of(data):
    """The fields of a message by number, as far as it goes: the trace holds only its start."""
    at, found = 0, {}

    def varint():
        nonlocal at
        value = shift = 0
        while at < len(data):
            value, shift, at = value | (data[at] & 127) << shift, shift + 7, at + 1
            if data[at - 1] < 128:
                break
        return value

    while at < len(data):
        tag, value = varint(), varint()
        if tag & 7 == 2:
            value, at = data[at : at + value], at + value
        found[tag >> 3] = value
    return found


def request_of(text):
    """A traced request's id, the name of its body, and the body."""
    fields = fields_of(bytes.fromhex(text))
    number = next(iter(BODIES.keys() & fields.keys()), None)
    return fields[2], BODIES.get(number), fields.get(number)


def tokens_in(trace):
    """The start of each token that the client sent."""
    sent = (request_of(event[3]) for event in trace if event[:2] == ["client", "send"])
    return {fields_of(body)[2][:32] for _, name, body in sent if name == "ask_update"}


class Checker:
    def __init__(self):
        self.problems = []
        self.files = set()  # those with content at risk; for LMDB, with a header at risk
        self.pages = set()  # LMDB files with pages at risk, which matter once a header names them
        self.fresh = set()  # files that have never been synced
        self.names = {}  # each name at risk, mapped to the file's earlier name, None or GONE
        self.sizes = {}
        self.requests = {}
        self.tokens = set()  # the daemons' token files
        self.rotating = False  # the client's record holds a token
        self.journalled = False  # the record has been saved since the last Prepare
        self.unless_repair = []  # problems that count unless the present command is a repair

    def require(self, condition, problem):
        if not condition:
            self.problems.append(problem)

    def require_durable(self, *args, **options):
        self.problems += self.at_risk(*args, **options)

    def at_risk(self, who, when, only="", removals=True):
        for path in self.files | self.names.keys():
            # A memory's directory need not be removed durably: if it comes back empty, the daemon
            # does not take it for a memory.
            if self.names.get(path) == GONE and (not removals or MEMORY.search(path)):
                continue
            if f"/{who}/" in path and path.endswith(only) and not DRAFTS.search(path):
                yield f"{path} is not durable {when}"

    def create(self, who, path):
        self.names[path] = None
        self.fresh.add(path)
        self.sizes[path] = 0

    def write(self, who, path, offset, size, synchronous):
        if path.endswith(DELETED):
            name = path.removesuffix(DELETED)
            self.require(name not in self.names, f"{name} is wiped while its name may come back")
            return
        self.sizes[path] = int(offset) + int(size)
        if path.endswith(".mdb") and int(offset) >= LMDB_HEADER_BYTES:
            self.pages.add(path)
            return
        if path.endswith(".mdb"):
            self.require(
                path not in self.pages or (path in self.fresh and DRAFTS.search(path)),
                f"the header of {path} is written before its pages are synced",
            )
        else:
            self.require(DRAFTS.search(path), f"{path} is written in place")
        if synchronous == "0":
            self.files.add(path)

    def sync(self, who, path):
        for paths in self.files, self.pages, self.fresh:
            paths.discard(path)
        self.names = {name: old for name, old in self.names.items() if dirname(name) != path}

    def rename(self, who, old, new):
        self.require(old not in self.files, f"{old} is renamed before it is synced")
        for paths in self.files, self.pages, self.fresh:
            paths.discard(new)
            if old in paths:
                paths.remove(old)
                paths.add(new)
        self.names[new] = basename(old)
        if basename(new) == "token":
            self.require(f"{dirname(new)}/rotation.mdb" not in self.fresh, "a token has no target")
            self.tokens.add(new)
        if new.endswith(".key"):
            self.save_record(self.sizes[old] > TOKEN_BYTES)

    def save_record(self, rotating):
        if self.rotating and not rotating:
            self.require(not self.tokens, "the old key is erased while a daemon has the token")
            for daemon in "daemon0", "daemon1", "daemon2":
                self.require_durable(daemon, "when the old key is erased")
        self.rotating, self.journalled = rotating, True

    def unlink(self, who, path):
        if path in self.tokens:
            self.require(
                self.names.get(f"{dirname(path)}/data.mdb") != "rotation.mdb",
                "the token is erased before the rotated file's name is durable",
            )
        for paths in self.files, self.pages, self.fresh, self.tokens:
            paths.discard(path)
        self.names[path] = GONE

    def receive(self, who, session, text):
        if who != "client":
            number, name, _ = request_of(text)
            self.requests[who, session, number] = name

    def send(self, who, session, text):
        if who == "client":
            return self.ask(request_of(text)[1])
        reply = fields_of(bytes.fromhex(text))
        if 3 in reply or 5 in reply:  # a refusal, or mere progress
            return
        name = self.requests.get((who, session, reply[2]))
        if name in ("prepare", "commit", "destroy"):
            self.require_durable(who, f"when {name} is acknowledged")
        elif name == "ask_update" and any(f"/{who}/" in path for path in self.tokens):
            self.require_durable(who, "when the token is acknowledged", only="/token")

    def ask(self, name):
        if name in ("ask_update", "destroy"):
            self.require_durable("client", f"when {name} is sent")
        if name in ("begin", "commit"):
            self.unless_repair += self.at_risk("client", f"when {name} is sent")
        if name == "ask_update":
            self.require(self.rotating, "the token is sent before it is saved")
        if name == "prepare":
            self.journalled = False
        if name == "commit" and not self.journalled:
            self.unless_repair.append("commit is sent before the change is journalled")

    def exit(self, who, command, code):
        # A repair keeps the revision, so its changes suit the record whether that is saved or not.
        self.problems += self.unless_repair if command != "repair" else []
        self.unless_repair = []
        if code == "0" and command in ("create", "put", "rm", "publish", "rotate", "repair"):
            self.require_durable("client", f"when {command} succeeds")
            for daemon in "daemon0", "daemon1", "daemon2":
                self.require_durable(daemon, "at success", only="/data.mdb", removals=False)


def problems_in(trace):
    checker = Checker()
    for who, event, *details in trace:
        if event in ("send", "receive", "exit") or (
            event in ("create", "write", "sync", "rename", "unlink")
            and not UNIMPORTANT.search(details[0])
        ):
            getattr(checker, event)(who, *details)
    return list(dict.fromkeys(checker.problems))
