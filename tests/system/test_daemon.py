"""The daemon as a process: its flags, its directory, its signals."""

import socket
import subprocess

import pytest

from harness import ISMRD, Identity, wire
from harness.memory import Memory, Rig, table


def ismrd(*words):
    return subprocess.run([ISMRD, *words], capture_output=True, text=True, timeout=30)


def test_help_and_version():
    assert "--max-connections" in ismrd("--help").stdout
    assert ismrd("--version").stdout.startswith("ismrd 0.")


@pytest.mark.parametrize(
    "words",
    [["--threads", "0"], ["--max-bytes", "1X"], ["--allow", "x"], ["--listen", "x"], ["--nope"]],
)
def test_a_bad_flag_is_named(tmp_path, words):
    result = ismrd("--data", tmp_path / "data", *words)
    assert result.returncode == 2 and words[0] in result.stderr
    assert not (tmp_path / "data").exists()


def test_a_directory_and_a_port_have_one_daemon(lab):
    daemon = lab.daemon(allow=[])
    result = ismrd("--data", daemon.data, "--listen", "127.0.0.1:0")
    assert result.returncode == 3 and "in use by another ismrd" in result.stderr
    result = ismrd("--data", lab.directory / "other", "--listen", f"127.0.0.1:{daemon.port}")
    assert result.returncode == 3 and "cannot listen" in result.stderr and not result.stdout


def test_the_identity_lasts_and_is_never_replaced_silently(lab):
    daemon = lab.daemon(allow=[])
    url = daemon.url
    assert daemon.restart().url == url
    daemon.stop()
    assert all(path.stat().st_mode & 0o077 == 0 for path in [daemon.data, *daemon.files()])
    (daemon.data / "identity").unlink()
    assert "restore it" in ismrd("--data", daemon.data, "--listen", "127.0.0.1:0").stderr
    (daemon.data / "format").write_text("ismrd 3\n")
    result = ismrd("--data", daemon.data, "--listen", "127.0.0.1:0")
    assert result.returncode == 2 and "newer" in result.stderr


def test_readiness_is_signalled(lab):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")
        manager.settimeout(30)
        address = "@" + manager.getsockname()[1:].decode()
        daemon = lab.daemon(allow=[], env={"NOTIFY_SOCKET": address})
        assert manager.recv(1000).decode() == f"READY=1\nSTATUS={daemon.url}"
        daemon.stop()
        assert manager.recv(1000).startswith(b"STOPPING=1")


@pytest.mark.parametrize("host", ["localhost", "::1"])
def test_names_and_ipv6(lab, host):
    if host == "::1":
        try:
            socket.create_server((host, 0), family=socket.AF_INET6).close()
        except OSError:
            pytest.skip("this machine has no IPv6 loopback")
    me = Identity()
    daemon = lab.daemon(allow=[me], host=host)
    assert host in daemon.url
    assert Memory(lab.connect(daemon, me), table(4)).fill(b"data").content() == b"data"


def test_ill_formed_requests(lab):
    rig = Rig(lab)
    rig.raw.call(bytes(32), get_status={}, protocol=2, code=wire.CODE_UNSUPPORTED)
    rig.raw.call(bytes(32), code=wire.CODE_UNSUPPORTED)
    rig.raw.call(b"short", get_status={}, code=wire.CODE_INVALID)
    memory = rig.memory(table(4), b"data")
    empty = ["begin", "write", "prepare", "commit", "abort", "read", "ask_update", "query", "hint"]
    for body in empty + ["evaluate"]:
        memory.call(**{body: {}}, code=wire.CODE_INVALID)
    rig.raw.send_frame(b"\xff\xff\xff")
    refusal = rig.raw.receive()
    assert (refusal.id, refusal.code) == (0, wire.CODE_INVALID)
    with pytest.raises(ConnectionError):
        rig.raw.receive()
