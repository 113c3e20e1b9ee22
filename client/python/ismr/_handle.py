"""The library's handle: who may use it when, and what a failed call raises."""

import _thread
import dataclasses
import os
import threading
import weakref
from collections.abc import Callable, Sequence
from ctypes import c_uint64
from typing import Any, TypeVar

from . import _abi
from ._abi import library
from ._arguments import Option
from ._call import Call
from ._errors import BY_CODE, Error, InvalidError
from ._hooks import Attachment, Hooks
from ._records import Traffic, decode
from ._streams import without_pipe_path

_Value = TypeVar("_Value")


class Access:
    """The use of the handle that a call's own thread has."""

    def __init__(self, call: Call, pointer: object) -> None:
        self.call, self.pointer = call, pointer

    def invoke(self, function: Any, *arguments: object, options: Sequence[Option] = ()) -> None:
        """Calls a function of the library that takes the handle and returns an ismr_result."""
        for name, value in options:
            if result := library.ismr_set_option(self.pointer, name, value):
                error = self._error(result)
                # Only the end of a call drops the options that were set before this one, so make a
                # call that is refused at once.
                library.ismr_lookup(self.pointer, None, None, 0, _abi.ismr_match_fn(0), None)
                raise error
        if (result := function(self.pointer, *arguments)) != _abi.ISMR_OK:
            raise self._error(result)

    def collector(self, prototype: Any, into: list[_Value], copy: Callable[[Any], _Value]) -> Any:
        """A callback that appends a copy of each struct that it gets."""
        return prototype(self.call.callback(lambda pointer: into.append(copy(pointer.contents))))

    def _error(self, result: int) -> Error:
        return BY_CODE[result](without_pipe_path(decode(library.ismr_error(self.pointer))))


class Handle:
    def __init__(self, home: bytes | None, hooks: Hooks, timeout: float) -> None:
        self.timeout = timeout
        self._hooks = hooks
        self._pointer = library.ismr_open(home)
        if not self._pointer:
            raise MemoryError
        # A call's thread refers to this object, so it is not freed under one. At exit it could be.
        self._free = weakref.finalize(self, library.ismr_close, self._pointer)
        self._free.atexit = False
        self._turn = threading.RLock()  # held by the thread that called
        self._busy = _thread.allocate_lock()  # held by the thread that is in the library
        self._calling = False
        self._process = os.getpid()
        self.traffic = Traffic(0, 0)

    @property
    def closed(self) -> bool:
        return not self._free.alive

    def close(self) -> None:
        self._check_fork()
        with self._turn:
            self._check_nesting()
            with self._busy:
                self._free()

    def run(
        self,
        work: Callable[[Access], _Value],
        on_change: Callable[[str, str], object] | None = None,
    ) -> _Value:
        """Runs `work` in a thread that has the handle to itself."""
        hooks = dataclasses.replace(self._hooks, on_change=on_change)
        self._check_fork()
        with self._turn:
            self._check_nesting()
            if self.closed:
                raise InvalidError("the client is closed")
            call = Call(self._busy)
            try:
                self._calling = True
                return call.run(lambda: self._work(work, call, hooks))
            finally:
                self._calling = False

    def invoke(self, function: Any, *arguments: object, options: Sequence[Option] = ()) -> None:
        self.run(lambda access: access.invoke(function, *arguments, options=options))

    def _work(self, work: Callable[[Access], _Value], call: Call, hooks: Hooks) -> _Value:
        attachment = Attachment(hooks, call, self._pointer)
        library.ismr_set_timeout(self._pointer, self.timeout)
        try:
            return work(Access(call, self._pointer))
        finally:
            del attachment
            sent, received = c_uint64(), c_uint64()
            library.ismr_traffic(self._pointer, sent, received)
            self.traffic = Traffic(sent.value, received.value)

    def _check_nesting(self) -> None:
        if self._calling:
            raise RuntimeError(
                "the client is in a call, so its callbacks and file objects cannot use it; "
                "open another Client for them"
            )

    def _check_fork(self) -> None:
        if self._process == os.getpid():
            return
        if self._calling or self._busy.locked():
            raise RuntimeError("the client was in a call when this process forked; open another")
        self._turn, self._process = threading.RLock(), os.getpid()
