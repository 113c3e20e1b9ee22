"""The Python package when a call goes wrong or has company: callbacks and file objects that raise,
threads, forks and Ctrl-C."""

import os
import signal
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from python_support import load, site

from harness import wait_until
from harness.build import environment

pytestmark = [pytest.mark.plain, pytest.mark.timeout(120)]

FOR_EVER = 10_000  # a timeout so long that a call which ends was cancelled


class Trouble(Exception):
    pass


@pytest.fixture
def ismr():
    return load()


@pytest.fixture
def daemon(lab, owner):
    """It has the store s, with the file f."""
    daemon = lab.daemon()
    owner.run("create", "s", "--server", daemon.url, "--slot-size", 4096)
    owner.run("put", "s", "-", "--as", "f", input=b"old")
    return daemon


@pytest.fixture
def connect(ismr, lab, daemon):
    return lambda **options: lab.enter_context(ismr.Client(lab.owner.home, **options))


def descriptors():
    return len(os.listdir("/proc/self/fd"))


def cut_short(content):
    yield content
    raise Trouble


def test_a_source_that_fails_stores_nothing(connect, daemon):
    client = connect()
    store, table = client.store("s"), client.table("t")
    table.publish(b"k\nold\n", [daemon.url], key="k")
    before = descriptors()
    # At the end of a slot, the library finds the end of its input without a report of progress.
    for size in 0, 1, 4096, 8192, 3_000_000:
        with pytest.raises(Trouble):
            store.put(cut_short(os.urandom(size)), "f")
    for content in b"k\nnew\n", b"k\n" + b"new\n" * 100_000:
        for change in table.publish, table.update:
            with pytest.raises(Trouble):
                change(cut_short(content))

    reading, writing = os.pipe2(os.O_NONBLOCK)
    with open(reading, "rb") as slow, open(writing, "wb", 0) as feeder:
        feeder.write(b"a start")
        with pytest.raises(BlockingIOError):
            store.put(slow, "f")
    assert descriptors() == before
    assert (store.get("f"), table.status().version) == (b"old", 1)
    store.verify()


def test_a_target_that_fails(connect):
    store = connect().store("s")
    store.put(bytes(4_000_000), "big")
    before = descriptors()
    for name in "f", "big":
        with open("/dev/full", "wb", 0) as full, pytest.raises(OSError, match="No space"):
            store.get(name, full)
    reading, writing = os.pipe2(os.O_NONBLOCK)
    with open(reading, "rb"), open(writing, "wb", 0) as slow, pytest.raises(BlockingIOError):
        store.get("big", slow)
    assert descriptors() == before


def test_progress_comes_in_the_calling_thread(ismr, connect, tmp_path):
    seen = []
    store = connect(on_progress=lambda now: seen.append((threading.get_ident(), now))).store("s")
    (tmp_path / "new").write_bytes(os.urandom(100_000))
    store.put(tmp_path / "new")
    assert (threading.get_ident(), ismr.Progress("storing", 100_000, 100_000)) in seen


@pytest.mark.parametrize("error", [Trouble, KeyboardInterrupt])
def test_a_callback_that_raises(connect, tmp_path, error):
    def fail(*_):
        raise error

    store = connect(on_progress=lambda now: now.task == "storing" and fail()).store("s")
    with pytest.raises(error):
        store.put(b"new", "f")
    assert store.get("f") == b"old"

    store = connect(on_notice=fail).store("s")
    with pytest.raises(error):
        store.put(tmp_path, exclude=["[unclosed"], dry_run=True)
    with pytest.raises(error):
        store.put(b"new", "f", dry_run=True, on_change=fail)
    with pytest.raises(error):
        connect(on_passphrase=fail).set_passphrase()


def test_a_callback_cannot_use_its_own_client(connect):
    client, other = connect(), connect()
    store = client.store("s")
    for nested in client.id, client.close:
        with pytest.raises(RuntimeError, match="in a call"):
            store.put(b"new", "g", dry_run=True, on_change=lambda *_: nested())
    store.put((other.id().encode() for _ in range(1)), "g")
    assert store.get("g") == client.id().encode()


def test_threads_take_turns(connect):
    store = connect().store("s")

    def put_and_get(number):
        store.put(b"%d" % number, f"n{number}")
        return int(store.get(f"n{number}"))

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(put_and_get, range(12))) == list(range(12))


def test_other_threads_run_and_close_waits(connect, daemon):
    waiting = threading.Event()
    client = connect(timeout=FOR_EVER, on_progress=lambda _: waiting.set())
    daemon.freeze()
    with ThreadPoolExecutor(2) as pool:
        try:
            got = pool.submit(client.store("s").get, "f")
            assert waiting.wait(60)
            closed = pool.submit(client.close)
            waiting.clear()
            assert waiting.wait(60)
            assert not closed.done()
        finally:
            daemon.thaw()
        assert (got.result(), closed.result(), client.closed) == (b"old", None, True)


@pytest.fixture
def script(lab, daemon):
    """Starts a program that has `client` and `store`. It must end well and print no error."""
    processes = []

    def start(body):
        source = (
            "import ismr, os, signal, sys\n"
            f"client = ismr.Client(timeout={FOR_EVER})\n"
            "store = client.store('s')\n" + textwrap.dedent(body)
        )
        processes.append(
            subprocess.Popen(
                [sys.executable, "-u", "-c", source],
                env=environment({"PYTHONPATH": site(), "ISMR_HOME": lab.owner.home}),
                cwd=lab.directory,
                text=True,
                **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
            )
        )
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


def last_words(process):
    out, errors = process.communicate(timeout=60)
    assert (process.returncode, errors) == (0, "")
    return out


def is_open(process, prefix):
    def target(name):
        try:
            return os.readlink(f"/proc/{process.pid}/fd/{name}")
        except FileNotFoundError:
            return ""

    return any(target(name).startswith(prefix) for name in os.listdir(f"/proc/{process.pid}/fd"))


@pytest.mark.parametrize(
    "call", ["store.get('f')", "store.put(bytes(9_000_000), 'f')", "store.rotate()"]
)
def test_ctrl_c_ends_a_wait_for_a_frozen_daemon(script, daemon, call):
    """With no callback, Python runs during this wait only if the interpreter's lock is free."""
    daemon.freeze()
    process = script(f"""
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        try:
            {call}
        except KeyboardInterrupt:
            print("interrupted")
        print(store.get("f"))
    """)
    wait_until(lambda: is_open(process, "socket:"))
    process.send_signal(signal.SIGINT)
    assert process.stdout.readline() == "interrupted\n"
    daemon.thaw()
    assert last_words(process) == "b'old'\n"


def test_ctrl_c_ends_a_wait_for_a_named_pipe(script, lab):
    os.mkfifo(lab.directory / "fifo")
    process = script("""
        try:
            store.put("fifo", "f")
        except KeyboardInterrupt:
            print(store.get("f"))
    """)
    with open(lab.directory / "fifo", "wb") as fifo:
        # The pipe holds less than this, so the call has begun to read when the write returns.
        fifo.write(bytes(200_000))
        fifo.flush()
        process.send_signal(signal.SIGINT)
        assert last_words(process) == "b'old'\n"


def test_no_interrupt_is_lost_wherever_it_falls(script):
    """Interrupts calls at ever later moments, once and then twice over, until they all finish."""
    process = script("""
        raised = 0

        def interrupt(*_):
            global raised
            if raised < wanted:
                raised += 1
                raise KeyboardInterrupt

        signal.signal(signal.SIGALRM, interrupt)
        client = ismr.Client(on_progress=lambda _: None)
        store, contents = client.store("s"), [b"old"]
        for most in 1, 2:
            delay, finished = 1e-5, False
            while not finished:
                contents.append(os.urandom(50_000))
                raised, wanted = 0, most
                try:
                    try:
                        signal.setitimer(signal.ITIMER_REAL, delay, 1e-4)
                        store.put(contents[-1], "f")
                        store.get("f")
                        wanted = 0
                        assert raised == 0, "an interrupt was lost"
                        finished = True
                    finally:
                        wanted = 0
                except KeyboardInterrupt:
                    pass
                signal.setitimer(signal.ITIMER_REAL, 0)
                assert store.get("f") in contents
                delay *= 1.3
        print(len(contents))
    """)
    assert int(last_words(process)) > 20


def test_a_fork(script):
    process = script("""
        def in_child(work):
            if (child := os.fork()) == 0:
                try:
                    print(work())
                except RuntimeError as error:
                    print(error)
                    # Outlive the parent's call, which must not wait for this copy of its pipe.
                    os.read(reading, 1)
                os._exit(0)
            return child

        def source():
            yield b"new"
            children.append(in_child(client.id))

        reading, writing = os.pipe()
        children = []
        store.put(source(), "f")
        os.write(writing, b"x")
        os.waitpid(children[0], 0)
        os.waitpid(in_child(lambda: store.get("f")), 0)
    """)
    assert last_words(process).splitlines() == [
        "the client was in a call when this process forked; open another",
        "b'new'",
    ]
