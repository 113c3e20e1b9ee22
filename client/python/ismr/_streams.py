"""Carries bytes between Python objects and the library through pipes, and never through a file.

A further thread works the other end of each pipe, and has the calling thread do the reading or
writing of the user's object."""

import _thread
import contextlib
import errno
import fcntl
import functools
import io
import os
import re
import signal
import stat
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeAlias

from . import _arguments
from ._call import Call

_CHUNK_BYTES = 1 << 20
_FILLER = bytes(1 << 16)


class Readable(Protocol):
    def read(self, size: int, /) -> bytes | None:
        ...


class Writable(Protocol):
    def write(self, data: bytes, /) -> object:
        ...


Source: TypeAlias = _arguments.Path | _arguments.Data | Readable | Iterable[bytes]

# A child that is forked during a call must not keep the pipes open, or neither end would ever learn
# that the other has closed.
_ends: set[io.FileIO] = set()
_ends_lock = _thread.allocate_lock()


def _close_in_child() -> None:
    while _ends:
        _ends.pop().close()
    _ends_lock.release()


os.register_at_fork(
    before=_ends_lock.acquire, after_in_parent=_ends_lock.release, after_in_child=_close_in_child
)


def _open_pipe() -> tuple[io.FileIO, io.FileIO]:
    with _ends_lock:
        reading, writing = os.pipe()
        ends = io.FileIO(reading, "r"), io.FileIO(writing, "w")
        _ends.update(ends)
    with contextlib.suppress(OSError):  # A larger pipe is only faster.
        fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, _CHUNK_BYTES)
    return ends


def _close(end: io.FileIO) -> None:
    with _ends_lock:
        _ends.discard(end)
        end.close()


@contextlib.contextmanager
def _pumping(pump: Callable[[], None], ours: io.FileIO, theirs: io.FileIO) -> Iterator[int]:
    """Gives the descriptor of `theirs` while another thread runs `pump` and then closes `ours`."""
    running = _thread.allocate_lock()
    running.acquire()

    def main() -> None:
        try:
            # The program may have restored this signal's default action, which would end it.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])
            pump()
        finally:
            _close(ours)
            running.release()

    try:
        _thread.start_new_thread(main, ())
    except BaseException:
        _close(ours)
        _close(theirs)
        raise
    try:
        yield theirs.fileno()
    finally:
        _close(theirs)
        running.acquire()


def _write_all(file: Writable, data: bytes) -> None:
    while data:
        written = file.write(data)
        if written == 0 or (written is None and isinstance(file, io.RawIOBase)):
            raise BlockingIOError(errno.EAGAIN, "the file object takes no more; it must block")
        data = data[written:] if isinstance(written, int) else b""


def feeding(call: Call, chunks: Iterator[bytes]) -> contextlib.AbstractContextManager[int]:
    """A descriptor that gives the chunks, and reaches its end only if they all came."""
    reader, writer = _open_pipe()

    def send(data: bytes) -> None:
        left = memoryview(data)
        while left:
            left = left[os.write(writer.fileno(), left) :]

    def pump() -> None:
        try:
            while (chunk := call.ask(lambda: next(chunks, None))) is not None:
                send(chunk)
        except BrokenPipeError:
            pass  # The library has stopped reading, and its result says why.
        except BaseException as failure:
            call.fail(failure)
            # Closing the pipe would look like the end of the input, and have a part stored as the
            # whole. So keep it going until the library's next report finds the call cancelled.
            with contextlib.suppress(BrokenPipeError):
                while True:
                    send(_FILLER)

    return _pumping(pump, writer, reader)


def draining(call: Call, file: Writable) -> contextlib.AbstractContextManager[int]:
    """A descriptor whose bytes go to `file`."""
    reader, writer = _open_pipe()

    def pump() -> None:
        try:
            while chunk := os.read(reader.fileno(), _CHUNK_BYTES):
                call.ask(functools.partial(_write_all, file, chunk))
        except BaseException as failure:
            call.fail(failure)

    return _pumping(pump, reader, writer)


def pipe_path(descriptor: int) -> bytes:
    """For the calls that take only a path."""
    return b"/proc/self/fd/%d" % descriptor


def without_pipe_path(message: str) -> str:
    return re.sub(r"/proc/self/fd/\d+", "the input", message)


def can_block(path: bytes) -> bool:
    """Whether `path` is a pipe or a terminal. Ctrl-C could not end the library's wait for one."""
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False  # The library says what is wrong with it.
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def _read_file(file: Readable) -> Iterator[bytes]:
    while (chunk := file.read(_CHUNK_BYTES)) is not None:
        if not (chunk := _arguments.data("what the source reads", chunk)):
            return
        yield chunk
    raise BlockingIOError(errno.EAGAIN, "the file object has nothing yet; it must block")


@contextlib.contextmanager
def opened(source: object) -> Iterator[bytes | Iterator[bytes]]:
    """A Source as either a path for the library to read, or chunks to feed it."""
    if isinstance(source, (str, os.PathLike)):
        path = _arguments.path("source", source)
        if can_block(path):
            with io.FileIO(path) as file:
                yield _read_file(file)
        else:
            yield path
    elif isinstance(source, (bytes, bytearray, memoryview)):
        yield iter([bytes(source)])
    elif isinstance(source, io.TextIOBase):
        raise TypeError("source must be opened in binary mode")
    elif hasattr(source, "read"):
        yield _read_file(source)
    elif isinstance(source, Iterable):
        yield (_arguments.data("each item of source", chunk) for chunk in source)
    else:
        raise _arguments.wrong_type("source", "a path, bytes, a file or an iterable", source)
