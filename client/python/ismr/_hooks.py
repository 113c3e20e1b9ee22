"""Connects the user's callbacks to the library's, for one call."""

import ctypes
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from . import _abi, _arguments
from ._abi import library
from ._call import Call
from ._errors import DeniedError, InvalidError
from ._records import PassphraseUse, Progress, copy, decode
from ._streams import without_pipe_path

# The library reports on every slot, and each report that is passed on costs two changes of thread.
_PROGRESS_SECONDS = 0.05

# The progress callback when nobody listens: given the call's flag as its context, atoi says whether
# to cancel, and ignores the report. One in Python would queue for the interpreter's lock at every
# slot, which makes a put ten times slower beside a busy thread.
_READ_FLAG = ctypes.cast(ctypes.CDLL(None).atoi, _abi.ismr_progress_fn)


@dataclass(frozen=True)
class Hooks:
    on_progress: Callable[[Progress], object] | None
    on_notice: Callable[[str], object]
    on_passphrase: Callable[[PassphraseUse], str | bytes | None] | None
    on_change: Callable[[str, str], object] | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not callable(value):
                raise _arguments.wrong_type(name, "callable", value)


class Attachment:
    """Must be kept until the call ends, since the library points into it."""

    def __init__(self, hooks: Hooks, call: Call, handle: object) -> None:
        self._hooks, self._call = hooks, call
        self._latest: Progress | None = None
        self._due = 0.0
        self._callbacks = progress, notice, change, passphrase = (
            _abi.ismr_progress_fn(call.callback(self._progress)),
            _abi.ismr_notice_fn(call.callback(self._notice)),
            _abi.ismr_change_fn(call.callback(self._change)),
            _abi.ismr_passphrase_fn(call.callback(self._passphrase, _abi.ISMR_DENIED)),
        )
        library.ismr_on_progress(handle, progress if hooks.on_progress else _READ_FLAG, call.flag)
        library.ismr_on_notice(handle, notice, None)
        library.ismr_on_change(handle, change if hooks.on_change else _abi.ismr_change_fn(0), None)
        library.ismr_on_passphrase(handle, passphrase, None)

    def _progress(self, pointer: Any) -> None:
        if (function := self._hooks.on_progress) is None:
            return
        now, latest = copy(Progress, pointer.contents), self._latest
        begins = latest is None or now.task != latest.task
        ends = now.done == now.total and now != latest
        if begins or ends or time.monotonic() >= self._due:
            self._tell(function, now)
            self._latest, self._due = now, time.monotonic() + _PROGRESS_SECONDS

    def _notice(self, message: bytes) -> None:
        self._tell(self._hooks.on_notice, without_pipe_path(decode(message)))

    def _change(self, name: bytes, change: bytes) -> None:
        if self._hooks.on_change is not None:
            self._tell(self._hooks.on_change, decode(name), decode(change))

    def _passphrase(self, use: int, text: Any, size: Any) -> None:
        if self._hooks.on_passphrase is None:
            raise DeniedError("a passphrase is needed; give the Client an on_passphrase")
        given = self._tell(self._hooks.on_passphrase, PassphraseUse(use))
        if given is None:
            raise DeniedError("a passphrase is needed, and none was given")
        passphrase = _arguments.encode("a passphrase", given)
        if len(passphrase) > _abi.ISMR_MAX_PASSPHRASE:
            raise InvalidError(f"a passphrase has at most {_abi.ISMR_MAX_PASSPHRASE} bytes")
        ctypes.memmove(text, passphrase, len(passphrase))
        size[0] = len(passphrase)

    def _tell(self, function: Callable[..., object], *arguments: object) -> object:
        return self._call.ask(lambda: function(*arguments))
