"""A memory in stored format 2: its index, its segments and the checksums of its runs."""

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from .connections import TYPES, fields_of
from .daemon import digest, read_record, run_slots
from .encryption import BY_ID
from .primitives import Reader, blake2b, le, public_key, require, split


class Volume:
    """`runs` has the committed runs by number, each with its epoch, content and tags."""

    def __init__(self, meta, rows, segments):
        self.meta, self.slot_bytes = meta, meta.settings.slot_bytes
        self.run_slots = run_slots(self.slot_bytes)
        self.run_bytes, self.units = self.run_slots * self.slot_bytes, min(self.run_slots, 16)
        require(meta.format == 2 and meta.live_runs == len(rows))
        stride, self.runs = self.run_bytes + -self.run_bytes % 64, {}
        for row in rows:
            content = segments[row["segment"]][row["place"] * stride :][: self.run_bytes]
            self.runs[row["run"]] = {"epoch": row["epoch"], "content": content, "tags": row["tags"]}

    def cut(self, content):
        return split(content, self.run_bytes // self.units)

    def tags(self, key, run, content):
        units = enumerate(self.cut(content), run * self.units)
        return [AESGCM(key).encrypt(le(number, 12), b"", unit) for number, unit in units]

    def read(self, run):
        if run not in self.runs:
            return bytes(self.run_bytes)
        epoch, content, tags = self.runs[run].values()
        key = (self.meta if epoch == self.meta.run_epoch else self.meta.rotation).checksum_key
        units = zip(self.cut(content), self.tags(key, run, content), split(tags, 16))
        return b"".join(unit if tag == kept else b"\xff" * len(unit) for unit, tag, kept in units)

    def write(self, run, content):
        self.runs.pop(run, None)
        if any(content):
            tags = b"".join(self.tags(self.meta.checksum_key, run, content))
            self.runs[run] = {"epoch": self.meta.run_epoch, "content": content, "tags": tags}

    def slots(self):
        count = self.meta.state.slots
        content = b"".join(map(self.read, range(-(-count // self.run_slots))))
        return split(content, self.slot_bytes)[:count]

    def change(self, write, state):
        slots, zeros = dict(enumerate(self.slots())), bytes(self.slot_bytes)
        discards = Reader(write.discards)
        while discards.left():
            first, count = discards.varint(), discards.varint()
            slots.update(dict.fromkeys(range(first, first + count), zeros))
        slots.update(enumerate(split(write.slots, self.slot_bytes), write.first))
        self.meta.state.CopyFrom(state)
        self.runs = {}
        content = b"".join(slots.get(index, zeros) for index in range(state.slots))
        for run, part in enumerate(split(content, self.run_bytes)):
            self.write(run, part.ljust(self.run_bytes, b"\0"))

    def rotate(self, record):
        """Begins the rotation unless it has begun, and ends it."""
        meta, scheme = self.meta, BY_ID[self.meta.settings.ue_scheme]
        require(record.discards)
        if not meta.HasField("rotation"):
            meta.rotation.checksum_key = meta.checksum_key
            meta.checksum_key = blake2b(record.token, key=b"ismr rotation digest")
            meta.run_epoch += 1
            meta.state.revision.epoch += 1
            meta.state.escrow = record.escrow
        for run in [run for run in self.runs if self.runs[run]["epoch"] < meta.run_epoch]:
            slots = enumerate(split(self.read(run), self.slot_bytes), run * self.run_slots)
            updated = (scheme.update(record.token, s, i) if any(s) else s for i, s in slots)
            self.write(run, b"".join(updated))
        meta.update.token_hash = blake2b(record.token)
        meta.update.progress.done = meta.update.progress.total = meta.state.slots
        meta.update.digest = digest(record.token, self.slots(), sorted(self.runs))


def volume(files, id, number, index, owner_seed, write=None, next_state=None):
    folder = f"memories/{id.hex()}"
    require(files["format"] == b"ismrd 2\n")
    access = read_record("AccessRecord", files[f"{folder}/access"])
    require(access.owner == public_key(owner_seed))
    meta, rows = read_record("Meta", index["meta"]), index["runs"]
    segments = {r["segment"]: files[f"{folder}/{number}-{r['segment']}.segment"] for r in rows}
    memory = Volume(meta, rows, segments)
    if f"{folder}/token" in files:
        record = read_record("TokenRecord", files[f"{folder}/token"])
        require(record.instance == meta.instance)
        memory.rotate(record)
    if write:
        memory.change(TYPES["Write"].FromString(write), TYPES["State"].FromString(next_state))

    status = TYPES["Status"](settings=meta.settings, state=meta.state, prepared=meta.prepared)
    status.owner, status.recovery_key = access.owner, access.recovery_key
    if meta.HasField("update"):
        status.update.CopyFrom(meta.update)
    return {
        "status": fields_of(status),
        "slots": b"".join(memory.slots()),
        "checksum_key": meta.checksum_key,
        "runs": [{"run": run, **memory.runs[run]} for run in sorted(memory.runs)],
    }


SECTIONS = [volume]
