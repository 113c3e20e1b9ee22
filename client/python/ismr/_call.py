"""Runs one call of the library in a thread of its own, while the calling thread serves it.

Python raises KeyboardInterrupt in the main thread between any two instructions. Inside a C callback
that can be before its `try`, and ctypes would print the exception and drop it. So the calling
thread never enters the library. It waits on a queue, runs the user's callbacks and file objects
when it is asked to, and cancels the call on its way out if anything raises."""

# The threading module runs Python code when a thread starts and when its object is freed, and an
# interrupt in that code can be lost or leave a lock held.
import _thread
import contextlib
import ctypes
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import TypeVar

_Value = TypeVar("_Value")

_POLL_SECONDS = 0.05


class Cancelled(Exception):
    """Unwinds a thread of a cancelled call, and never reaches the user."""


class Call:
    def __init__(self, busy: _thread.LockType) -> None:
        """`busy` is held for as long as the call's thread uses the handle."""
        # "1" once the call is cancelled. C can read it, and no interrupt can come within a store.
        self.flag = ctypes.create_string_buffer(b"0")
        self._busy = busy
        self._failure: BaseException | None = None
        self._requests: SimpleQueue[Callable[[], None] | None] = SimpleQueue()

    @property
    def cancelled(self) -> bool:
        return self.flag.value == b"1"

    def run(self, work: Callable[[], _Value]) -> _Value:
        """Returns or raises what `work` does, unless something raises in this thread first."""
        results: list[_Value] = []

        def main() -> None:
            try:
                with self._busy:
                    if not self.cancelled:
                        results.append(work())
            except BaseException as failure:
                self.fail(failure)
            finally:
                self._requests.put(None)

        try:
            _thread.start_new_thread(main, ())
            while request := self._next_request():
                request()
        finally:
            # The flag is all that the other threads need to wind down. So a second interrupt may
            # end this wait, and whoever uses the handle next waits in its place.
            self.flag.value = b"1"
            with self._busy:
                pass
        if self._failure is not None:
            raise self._failure
        return results[0]

    def _next_request(self) -> Callable[[], None] | None:
        while True:
            # Wake now and then, since a signal that another thread received does not end the wait.
            try:
                return self._requests.get(timeout=_POLL_SECONDS)
            except Empty:
                pass

    def ask(self, function: Callable[[], _Value]) -> _Value:
        """Has the calling thread run `function`. If that raises there, this raises Cancelled."""
        reply: SimpleQueue[_Value] = SimpleQueue()
        if not self.cancelled:
            self._requests.put(lambda: reply.put(function()))
        while not self.cancelled:
            with contextlib.suppress(Empty):
                return reply.get(timeout=_POLL_SECONDS)
        raise Cancelled

    def fail(self, failure: BaseException) -> None:
        """Cancels the call from one of its own threads. The first failure is the one raised."""
        if not self.cancelled:
            self._failure = failure
        self.flag.value = b"1"

    def callback(self, function: Callable[..., object], stop: int = 1) -> Callable[..., int]:
        """`function` as a C callback that has no context and never raises. Its result is 0, or
        `stop` once the call is cancelled."""

        def guarded(_context: object, *arguments: object) -> int:
            try:
                if not self.cancelled:
                    function(*arguments)
            except BaseException as failure:
                self.fail(failure)
            return stop if self.cancelled else 0

        return guarded
