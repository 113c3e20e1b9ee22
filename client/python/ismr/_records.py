"""What calls return and callbacks receive. Each record is a copy of one of the library's."""

import ctypes
import dataclasses
import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeVar, get_args

_Record = TypeVar("_Record")


class PassphraseUse(enum.Enum):
    KEYRING = 0
    """The one that protects the home."""
    NEW_KEYRING = 1
    """The one that is to protect it."""


class Traffic(NamedTuple):
    sent: int
    received: int


@dataclass(frozen=True)
class Progress:
    """Counts are in bytes, and `total` is 0 where it is unknown."""

    task: str
    done: int
    total: int


@dataclass(frozen=True)
class Stored:
    """What a put did, or would do. Links count as files, and directories do not."""

    files: int
    changed: int
    removed: int
    skipped: int
    sent_bytes: int


@dataclass(frozen=True)
class File:
    """`modified` is in seconds since 1970. Only a link has a `target`."""

    name: str
    type: Literal["file", "directory", "link"]
    target: str | None
    size: int
    mode: int
    modified: int
    owner: int | None
    group: int | None


@dataclass(frozen=True)
class Published:
    """`stored_bytes` is for each daemon, and `lookup_bytes` is the traffic for one key."""

    pir: str
    version: int
    rows: int
    stored_bytes: int
    lookup_bytes: int
    hint_bytes: int
    previous_rows: int | None


@dataclass(frozen=True)
class Updated:
    """`journal_keys` counts the changed keys that are yet to be folded."""

    version: int
    written_rows: int
    deleted_keys: int
    journal_keys: int
    folded: Literal["no", "rows", "table"]


@dataclass(frozen=True)
class Match:
    """The rows of one key, in file order, by column name. A miss has none, and is false."""

    key: str
    rows: list[dict[str, str]]

    def __bool__(self) -> bool:
        return bool(self.rows)


@dataclass(frozen=True)
class Server:
    """One daemon's replica. `state` is "ok", "rotating", "stale", "ahead", "missing", "damaged",
    "suspect", "denied" or "down". Only a verify or a repair counts slots."""

    url: str
    state: str
    detail: str
    epoch: int
    version: int
    bad_slots: int
    first_bad_slot: int
    repaired_slots: int
    tls_group: str | None
    failures: int


@dataclass(frozen=True)
class Report:
    """The state of a store or a table. `slots` and `stored_bytes` are for each daemon."""

    name: str
    kind: Literal["files", "array", "table"]
    scheme: str
    epoch: int
    version: int
    slots: int
    stored_bytes: int
    collude: int
    rotating: bool
    servers: tuple[Server, ...]


def decode(data: bytes) -> str:
    return data.decode("utf-8", "surrogateescape")


def copy(kind: type[_Record], struct: Any, **values: object) -> _Record:
    """Takes each field that `values` lacks from the struct's member of that name. Where a number
    may be absent, the library gives -1."""
    for field in dataclasses.fields(kind):
        if field.name not in values:
            value = getattr(struct, field.name)
            if value == -1 and type(None) in get_args(field.type):
                value = None
            values[field.name] = decode(value) if isinstance(value, bytes) else value
    return kind(**values)


def copier(kind: type[_Record]) -> Callable[[Any], _Record]:
    return lambda struct: copy(kind, struct)


def copy_report(struct: Any) -> Report:
    servers = tuple(copy(Server, struct.servers[i].contents) for i in range(struct.server_count))
    return copy(Report, struct, rotating=bool(struct.rotating), servers=servers)


def copy_match(struct: Any) -> Match:
    def text(of: Any) -> str:
        return decode(ctypes.string_at(of.data, of.size))

    width = struct.column_count
    columns = [text(struct.columns[i]) for i in range(width)]
    rows = [
        {column: text(struct.values[row * width + i]) for i, column in enumerate(columns)}
        for row in range(struct.row_count)
    ]
    return Match(text(struct.key), rows)
