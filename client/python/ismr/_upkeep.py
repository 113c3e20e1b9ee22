"""What stores and tables have in common."""

from typing import Any

from . import _abi, _arguments
from ._abi import library
from ._arguments import Text
from ._errors import Error
from ._handle import Access, Handle
from ._records import Report, copy_report, decode


def reports(handle: Handle, function: Any, *arguments: object) -> list[Report]:
    found: list[Report] = []

    def work(access: Access) -> None:
        collect = access.collector(_abi.ismr_report_fn, found, copy_report)
        try:
            access.invoke(function, *arguments, collect, None)
        except Error as error:
            error.reports = found
            raise

    handle.run(work)
    return found


class Replicated:
    """A name and the client that it belongs to. Making one asks no daemon."""

    def __init__(self, handle: Handle, name: Text) -> None:
        self._handle = handle
        self._name = _arguments.text("name", name)

    def __repr__(self) -> str:
        return f"<ismr.{type(self).__name__} {self.name!r}>"

    @property
    def name(self) -> str:
        return decode(self._name)

    def status(self) -> Report:
        """Asks each daemon for its state. One that is down is no failure."""
        return reports(self._handle, library.ismr_status, self._name)[-1]

    def verify(self) -> Report:
        """Checks every slot of every replica. If it fails, the error has the report."""
        return reports(self._handle, library.ismr_verify, self._name)[-1]

    def repair(
        self, *, old_url: str | None = None, new_url: str | None = None, trust: bool = False
    ) -> Report:
        """Restores every replica from authenticated copies, or moves one between two URLs.

        `trust` says that the damage was an accident: the repaired daemons may have tokens again,
        and a store's data that no daemon has is given up."""
        how = _abi.ismr_repair_options(
            old_url=_arguments.optional_text("old_url", old_url),
            new_url=_arguments.optional_text("new_url", new_url),
            trust=_arguments.switch("trust", trust),
        )
        return reports(self._handle, library.ismr_repair, self._name, how)[-1]

    def destroy(self, *, force: bool = False) -> None:
        """Erases it from its daemons, then its keys. `force` goes on although a daemon is down."""
        self._handle.invoke(library.ismr_destroy, self._name, _arguments.switch("force", force))
