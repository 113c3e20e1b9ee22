"""The client: a home of keys, and the way to its stores and tables."""

import ctypes
import logging
import os
from collections.abc import Callable, Iterable, Iterator
from typing import NoReturn

from . import _abi, _arguments, _upkeep
from ._abi import library
from ._arguments import Path, Text
from ._errors import InvalidError
from ._handle import Access, Handle
from ._hooks import Hooks
from ._records import PassphraseUse, Progress, Report, Traffic, decode
from ._stores import Array, Store
from ._tables import Table


def _log_notice(message: str) -> None:
    logging.getLogger("ismr").warning("%s", message)


def _seconds(timeout: object) -> float:
    if isinstance(timeout, bool) or not isinstance(timeout, (int, float)):
        raise _arguments.wrong_type("timeout", "a number of seconds", timeout)
    if not timeout > 0:
        raise InvalidError("timeout must be more than 0 seconds")
    return float(min(timeout, 1e6))


class Client:
    """Calls block, and those of several threads take turns. Close it, or use it in a `with`.

    `home` holds keys and caches, and is by default that of the ismr command. Callbacks run in the
    thread that made the call. If one raises, the call is cancelled and raises that exception.
    Without `on_notice`, notices are warnings of the logger "ismr"."""

    def __init__(
        self,
        home: Path | None = None,
        *,
        timeout: float = 10,
        on_progress: Callable[[Progress], object] | None = None,
        on_notice: Callable[[str], object] | None = None,
        on_passphrase: Callable[[PassphraseUse], str | bytes | None] | None = None,
    ) -> None:
        path = None if home is None else _arguments.path("home", home)
        # The keys must stay within reach after a change of directory.
        if path is not None and not os.path.isabs(path):
            path = os.path.join(os.getcwdb(), path)
        hooks = Hooks(on_progress, _log_notice if on_notice is None else on_notice, on_passphrase)
        self._handle = Handle(path, hooks, _seconds(timeout))

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Client cannot be copied or pickled; open another with the same home")

    def close(self) -> None:
        """Waits for any call of another thread, and wipes the keys from memory."""
        self._handle.close()

    @property
    def closed(self) -> bool:
        return self._handle.closed

    @property
    def timeout(self) -> float:
        """How many seconds to wait for a daemon that makes no progress."""
        return self._handle.timeout

    @timeout.setter
    def timeout(self, seconds: float) -> None:
        self._handle.timeout = _seconds(seconds)

    @property
    def traffic(self) -> Traffic:
        """The bytes that finished calls have sent and received, TLS included."""
        return self._handle.traffic

    def id(self) -> str:
        """This client's public key, which a daemon must allow. It is made on first use."""

        def work(access: Access) -> str:
            key = ctypes.c_char_p()
            access.invoke(library.ismr_id, key)
            return decode(key.value or b"")

        return self._handle.run(work)

    def set_passphrase(self) -> None:
        """Sets or changes the passphrase that encrypts the home. `on_passphrase` is asked."""
        self._handle.invoke(library.ismr_key_passphrase, False)

    def remove_passphrase(self) -> None:
        self._handle.invoke(library.ismr_key_passphrase, True)

    def create(
        self,
        name: Text,
        servers: Iterable[str],
        *,
        scheme: str | None = None,
        collude: int | None = None,
        slot_size: int | None = None,
        quorum: int | None = None,
    ) -> Store:
        """Makes a store of files on the daemons at these URLs. `collude` is how many of them may
        pool what they see."""
        size = _arguments.count("slot_size", slot_size, 2**32 - 1)
        self._create(name, servers, scheme, collude, quorum, 0, size)
        return self.store(name)

    def create_array(
        self,
        name: Text,
        servers: Iterable[str],
        *,
        slots: int,
        slot_size: int,
        scheme: str | None = None,
        collude: int | None = None,
        quorum: int | None = None,
    ) -> Array:
        """Makes a store of numbered slots, each of up to `slot_size` bytes."""
        count = _arguments.number("slots", slots, 1)
        size = _arguments.number("slot_size", slot_size, 1, 2**32 - 1)
        self._create(name, servers, scheme, collude, quorum, count, size)
        return self.array(name)

    def _create(
        self,
        name: Text,
        servers: Iterable[str],
        scheme: str | None,
        collude: int | None,
        quorum: int | None,
        slots: int,
        size: int,
    ) -> None:
        how = _abi.ismr_store_options(
            servers=_arguments.strings(_arguments.texts("servers", servers)),
            scheme=_arguments.optional_text("scheme", scheme),
            collude=_arguments.count("collude", collude, 2**32 - 1),
            slots=slots,
            slot_size=size,
        )
        arguments = _arguments.text("name", name), how
        options = _arguments.number_options(quorum=quorum)
        self._handle.invoke(library.ismr_create, *arguments, options=options)

    def store(self, name: Text) -> Store:
        return Store(self._handle, name)

    def array(self, name: Text) -> Array:
        return Array(self._handle, name)

    def table(self, name: Text | Path) -> Table:
        """A table of this home, published or yet to be; or a descriptor, or the path of one."""
        if isinstance(name, os.PathLike):
            # With a slash in it, the path cannot be taken for the name of a table.
            name = os.path.join(b".", _arguments.path("name", name))
        return Table(self._handle, name)

    def status(self) -> Iterator[Report]:
        """A report on each store and table of this home."""
        return iter(_upkeep.reports(self._handle, library.ismr_status, None))
