"""A store's slots, directory and pages, as docs/formats.md defines them."""

from cryptography.hazmat.primitives.poly1305 import Poly1305

from .encryption import BY_ID
from .home import read_record
from .primitives import Reader, blake2b, le, number, require, sha256, split

FILE, DIRECTORY, LINK = range(3)


def seal(mac_key, id, slot, plaintext):
    one_time_key = blake2b(plaintext[:16] + id + le(slot, 8), key=mac_key)
    Poly1305.verify_tag(one_time_key, plaintext[:-16], plaintext[-16:])
    length = number(plaintext[24:28])
    require(length <= len(plaintext) - 44)
    return {"stamp": number(plaintext[16:24]), "data": plaintext[28 : 28 + length]}


def group_slots(capacity):
    return next(n for n in (64, 32, 16, 8, 4, 2, 1) if n * capacity <= 2**20 or n == 1)


def cut(position, length, unit):
    """The (position, length) of each piece, where a new one starts at each multiple of `unit`."""
    end = position + length
    starts = [position, *range(position - position % unit + unit, end, unit)]
    return [(start, following - start) for start, following in zip(starts, [*starts[1:], end])]


def hash_of_parts(parts):
    return sha256(parts[0] if len(parts) == 1 else b"".join(map(sha256, parts)))


def extent(capacity, parts):
    return {"group_slots": group_slots(capacity), "hash": hash_of_parts(parts)}


def read_pin(reader):
    pin = reader.varint()
    require(pin <= 2)
    return {"pin": pin, "hash": reader.take(32)} if pin else {"pin": 0}


def read_extents(reader, format, capacity):
    for _ in range(reader.varint()):
        pieces = cut(reader.varint(), reader.varint(), group_slots(capacity) * capacity)
        require(format == 1 or len(pieces) == 1)
        for position, length in pieces:
            pin = read_pin(reader) if format == 2 else {"pin": 0}
            yield {"position": position, "length": length, **pin}


def read_entry(reader, format, capacity, previous):
    name = previous[: reader.varint()] + reader.take(reader.varint())
    require(not {b"", b".", b".."} & set(name.split(b"/")))
    require(previous.split(b"/") < name.split(b"/"))
    entry = {"name": name.decode()}
    for field in ("type", "mode", "seconds", "nanoseconds", "epoch"):
        entry[field] = reader.varint()
    entry["seconds"] = (entry["seconds"] + 2**63) % 2**64 - 2**63
    if entry["type"] == FILE:
        entry["extents"] = list(read_extents(reader, format, capacity))
    elif entry["type"] == LINK:
        entry["target"] = reader.take(reader.varint()).decode()
    return entry


def directory(capacity, slots, directory):
    reader = Reader(directory)
    format, span_count, entry_count = reader.varint(), reader.varint(), reader.varint()
    require(format in (1, 2))
    written_count, empty_stamp = (reader.varint(), reader.varint()) if format == 2 else (0, 0)
    names = ("first", "count", "stamp")
    spans = [{name: reader.varint() for name in names} for _ in range(span_count)]
    require(all(span["first"] + span["count"] <= slots for span in spans))
    written = [{"slot": reader.varint(), **read_pin(reader)} for _ in range(written_count)]
    entries = []
    for _ in range(entry_count):
        previous = entries[-1]["name"].encode() if entries else b""
        entries.append(read_entry(reader, format, capacity, previous))
    require(reader.left() == 0)
    return {"empty_stamp": empty_stamp, "spans": spans, "written": written, "entries": entries}


def descend(root, page_at):
    """The directory under a root, and its image. `page_at` gives the page with an address."""
    old = len(root) == 49
    require(old or root[0] == 2)
    top, content = (root[0], root[1:17]) if old else (root[1], root[2:])
    image = b""
    for level in range(top, -1, -1):
        references, content = split(content, 16 if old else 48), b""
        for reference in references:
            page = page_at(reference[:16])
            require(old or sha256(page) == reference[16:])
            image += bytes([level]) + reference[:16] + le(len(page), 4) + page
            content += page
    require(not old or blake2b(image) == root[17:])
    return content, image


def pages(root, image):
    reader, by_address = Reader(image), {}
    while reader.left():
        header = reader.take(21)
        by_address[header[1:17]] = reader.take(number(header[17:]))
    content, rebuilt = descend(root, lambda address: by_address.get(address, b""))
    require(rebuilt == image)
    return {"directory": content}


def store(record, slots):
    record = read_record(record)
    keys, capacity = record.store, record.store.plain_bytes - 44
    opened, stamps = [], {}
    for index, slot in enumerate(split(slots, record.now.slot_bytes)):
        plaintext, noisy = BY_ID[keys.ue_scheme].decrypt(keys.key, slot, record.epoch)
        require(not noisy)
        opened.append(seal(keys.mac_key, record.id, index, plaintext))

    def page_at(address):
        stamps[number(address[:8])] = number(address[8:])
        return opened[number(address[:8])]["data"]

    def read_extent(position, length, pin, hash=None):
        pieces = [(*divmod(start, capacity), n) for start, n in cut(position, length, capacity)]
        parts = [opened[slot]["data"][at : at + n] for slot, at, n in pieces]
        require(pin == 0 or pin == 1 and hash_of_parts(parts) == hash)
        return b"".join(parts)

    content, image = descend(record.now.root, page_at)
    listing = directory(capacity, record.now.slots, content)
    for span in listing["spans"]:
        stamps |= dict.fromkeys(range(span["first"], span["first"] + span["count"]), span["stamp"])
    empty = {"stamp": listing["empty_stamp"], "data": b""}
    for index, slot in enumerate(opened):
        require(slot["stamp"] == stamps[index] if index in stamps else slot == empty)

    files = {f"cache/{record.id.hex()}.directory": image}
    if keys.array_slots:
        for written in listing["written"]:
            read_extent(written.pop("slot") * capacity, capacity, **written)
        return {"array": [slot["data"] for slot in opened[: keys.array_slots]], "files": files}
    contents = {
        entry["name"]: b"".join(read_extent(**extent) for extent in entry["extents"])
        for entry in listing["entries"]
        if entry["type"] == FILE
    }
    return {"contents": contents, "files": files}


SECTIONS = [seal, extent, directory, pages, store]
