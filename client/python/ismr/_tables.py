"""Tables: publishing, updating and looking up."""

import contextlib
import ctypes
from collections.abc import Iterable, Iterator

from . import _abi, _arguments, _streams
from ._abi import library
from ._arguments import Option, Text
from ._call import Call
from ._errors import Error, InvalidError
from ._handle import Access
from ._records import Match, Published, Updated, copier, copy_match, decode
from ._streams import Source
from ._upkeep import Replicated


@contextlib.contextmanager
def _path_of(call: Call, given: bytes | Iterator[bytes] | None) -> Iterator[bytes | None]:
    if given is None or isinstance(given, bytes):
        # To the library, a dash alone means standard input.
        yield b"./-" if given == b"-" else given
    else:
        with _streams.feeding(call, given) as fd:
            yield _streams.pipe_path(fd)


def _columns(columns: Iterable[str] | None) -> list[Option]:
    if columns is None:
        return []
    names = _arguments.texts("columns", columns)
    if any(b"," in name for name in names):
        raise InvalidError("a name in columns holds a comma; give the input a header instead")
    return [(b"columns", b",".join(names))]


class Table(Replicated):
    """A table, from Client.table. One that a descriptor names can only be looked up."""

    def publish(
        self,
        source: Source,
        servers: Iterable[str] | None = None,
        *,
        key: str | None = None,
        lines: bool = False,
        pir: str | None = None,
        batch: int | None = None,
        collude: int | None = None,
        symmetric: bool = False,
        ignore_case: bool = False,
        min_rows: int | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
        header_line: int | None = None,
        no_header: bool = False,
        columns: Iterable[str] | None = None,
        comment: str | None = None,
        quote: str | None = None,
        quorum: int | None = None,
    ) -> Published:
        """Publishes CSV, TSV, JSON Lines or plain lines, as the table's first or next version.

        `source` is as for Store.put, and the keywords are the flags of `ismr publish`. With neither
        `key` nor `lines`, what is not given stays as it was for the last version."""
        if _arguments.switch("lines", lines) and key is not None:
            raise InvalidError("give either key or lines")
        how = _abi.ismr_table_options(
            key_column=_arguments.optional_text("key", key),
            pir=_arguments.optional_text("pir", pir),
            collude=_arguments.count("collude", collude, 2**32 - 1),
            symmetric=_arguments.switch("symmetric", symmetric),
            ignore_case=_arguments.switch("ignore_case", ignore_case),
            encoding=_arguments.optional_text("encoding", encoding),
            delimiter=_arguments.optional_text("delimiter", delimiter),
            header_line=_arguments.count("header_line", header_line),
        )
        if servers is not None:
            how.servers = _arguments.strings(_arguments.texts("servers", servers))
        options = _arguments.switch_options(no_header=no_header, reuse=not lines)
        options += _arguments.text_options(comment=comment, quote=quote) + _columns(columns)
        options += _arguments.number_options(batch=batch, min_rows=min_rows, quorum=quorum)
        found: list[Published] = []

        def work(access: Access) -> None:
            collect = access.collector(_abi.ismr_published_fn, found, copier(Published))
            with _path_of(access.call, given) as path:
                arguments = self._name, path, how, collect, None
                access.invoke(library.ismr_publish, *arguments, options=options)

        with _streams.opened(source) as given:
            self._handle.run(work)
        return found[0]

    def update(
        self,
        source: Source | None = None,
        *,
        delete: Iterable[Text] = (),
        fold: bool = False,
        encoding: str | None = None,
        delimiter: str | None = None,
        header_line: int | None = None,
        no_header: bool = False,
        columns: Iterable[str] | None = None,
        comment: str | None = None,
        quote: str | None = None,
        quorum: int | None = None,
    ) -> Updated:
        """Replaces all rows of the keys in `source`, and removes those of the keys in `delete`.

        `source` is read as the table's input was, but for the keywords given. With `fold`, no old
        row stays on the daemons for readers to find."""
        keys = _arguments.texts("delete", delete)
        options = _arguments.switch_options(fold=fold, no_header=no_header) + _columns(columns)
        options += _arguments.text_options(
            encoding=encoding, delimiter=delimiter, comment=comment, quote=quote
        )
        options += _arguments.number_options(header_line=header_line, quorum=quorum)
        found: list[Updated] = []

        def work(access: Access) -> None:
            collect = access.collector(_abi.ismr_updated_fn, found, copier(Updated))
            with _path_of(access.call, given) as path:
                arguments = self._name, path, _arguments.strings(keys), len(keys), collect, None
                access.invoke(library.ismr_update, *arguments, options=options)

        with contextlib.nullcontext() if source is None else _streams.opened(source) as given:
            self._handle.run(work)
        return found[0]

    def share(self) -> str:
        """The descriptor: all that a reader needs, for this version and later ones."""

        def work(access: Access) -> str:
            descriptor = ctypes.c_char_p()
            access.invoke(library.ismr_share, self._name, descriptor)
            return decode(descriptor.value or b"")

        return self._handle.run(work)

    def lookup(self, key: Text) -> Match:
        """Looks a key up without telling the daemons which. A miss is no failure."""
        return next(self.lookup_many([_arguments.text("key", key)]))

    def lookup_many(self, keys: Iterable[Text]) -> Iterator[Match]:
        """Looks the keys up together, and gives a match for each, in order.

        In a table with batches, a key may rarely find no place in one. The UnavailableError then
        has the matches of the others."""
        wanted = _arguments.texts("keys", keys)
        arguments = self._name, _arguments.strings(wanted), len(wanted)
        found: list[Match] = []

        def work(access: Access) -> None:
            collect = access.collector(_abi.ismr_match_fn, found, copy_match)
            try:
                access.invoke(library.ismr_lookup, *arguments, collect, None)
            except Error as error:
                error.matches = found
                raise

        self._handle.run(work)
        return iter(found)
