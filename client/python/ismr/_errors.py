"""One exception for each result of the library that is a failure."""

from collections.abc import Sequence
from typing import ClassVar

from ._records import Match, Report


class Error(Exception):
    """The message says what failed, where, and what to do next."""

    code: ClassVar[int]
    """The exit code that the ismr command gives for this failure."""
    reports: Sequence[Report] = ()
    """What a status, a verify or a repair had found when it failed."""
    matches: Sequence[Match] = ()
    """The keys that a lookup had answered when it failed."""


class NotFoundError(Error):
    """There is no such name."""

    code = 1


class InvalidError(Error, ValueError):
    """Bad usage or input."""

    code = 2


class UnavailableError(Error):
    """Too few daemons, a busy one, a conflict or a failure of I/O."""

    code = 3


class CorruptError(Error):
    """Data failed authentication."""

    code = 4


class DeniedError(Error):
    """Access was denied, or a daemon is not the one that its URL names."""

    code = 5


BY_CODE = {kind.code: kind for kind in Error.__subclasses__()}
