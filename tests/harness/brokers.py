"""Debian's nats-server on loopback, and a tap to put before it."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from dataclasses import dataclass

from .daemon import wait_until
from .listener import Acceptor
from .server import Server


class Broker(Server):
    """`settings` are those of nats-server's configuration file, and may be changed between starts.
    With `certificate`, the paths of one and of its key, it requires TLS. With `client_ca` too, it
    requires a certificate that this one vouches for."""

    def __init__(self, directory, certificate=None, client_ca=None, **settings):
        super().__init__("nats-server", directory, "127.0.0.1")
        self.settings, self._file = settings, directory.with_suffix(".conf")
        if certificate:
            settings["tls"] = {"cert_file": certificate[0], "key_file": certificate[1],
                               "timeout": 30}
        if client_ca:
            settings["tls"] |= {"ca_file": client_ca, "verify": True}
        # A socket that is bound but not listening keeps other tests off the port.
        self._placeholder = socket.socket()
        self._placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._placeholder.bind((self.host, 0))
        self.port = self._placeholder.getsockname()[1]
        self.url = f"{'tls' if certificate else 'nats'}://{self.address}"

    def start(self):
        """Returns once it is ready. Later starts keep the port."""
        assert self.process is None, "it is already running"
        settings = {"listen": self.address, **self.settings}
        self._file.write_text(json.dumps(settings, default=str, indent=1, ensure_ascii=False))
        program = shutil.which("nats-server") or "/usr/sbin/nats-server"
        with open(self.log_path, "ab") as log:
            starts = self.log.count("Server is ready")
            # Its heap is small, so by default it would collect garbage after every few messages.
            self.process = subprocess.Popen(
                [program, "--config", self._file], env={"GOGC": "400"},
                stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log,
            )
        wait_until(
            lambda: self.log.count("Server is ready") > starts or self.process.poll() is not None)
        if self.process.poll() is not None:
            raise AssertionError(f"nats-server gave {self.wait()}:\n{self.log}")
        return self

    def stop(self):
        self.kill()

    def freeze(self):
        self.signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED)

    def thaw(self):
        self.signal(signal.SIGCONT)


@dataclass
class Message:
    subject: str
    data: bytes
    time: float  # by time.monotonic, just before the broker gets it

    @property
    def for_daemon(self):
        return self.subject.startswith("ismr.daemon.")


class Tap(Acceptor):
    """Stands before a Broker without TLS; give `url` in place of the broker's. `traffic` is every
    byte that has passed in either direction, and `messages` are those that were published.

    `on_message(message)` may return a list of payloads, which are published in its place."""

    def __init__(self, broker):
        self.broker, self.on_message = broker, None
        self.messages, self._streams = [], []
        super().__init__()
        self.url = f"nats://{self.host}:{self.port}"

    @property
    def traffic(self):
        return b"".join(b"".join(stream) for stream in list(self._streams))

    def serve(self, sock):
        self._streams += (up := []), (down := [])
        with socket.create_connection((self.broker.host, self.broker.port)) as broker:
            for end in sock, broker:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = threading.Thread(target=self._pass_down, args=(broker, sock, down), daemon=True)
            back.start()
            try:
                self._pass_up(sock, broker, up)
            finally:
                with contextlib.suppress(OSError):
                    broker.shutdown(socket.SHUT_WR)
                back.join()

    def _pass_up(self, client, broker, record):
        with client.makefile("rb") as stream:
            for line in stream:
                record.append(line)
                if not line.startswith(b"PUB "):
                    broker.sendall(line)
                    continue
                _, subject, size = line.split()
                record.append(body := stream.read(int(size) + 2))
                if len(body) < int(size) + 2:
                    return
                message = Message(subject.decode(), body[:-2], time.monotonic())
                self.messages.append(message)
                payloads = (hook := self.on_message) and hook(message)
                for data in [message.data] if payloads is None else payloads:
                    broker.sendall(b"PUB %b %d\r\n%b\r\n" % (subject, len(data), data))

    @staticmethod
    def _pass_down(broker, client, record):
        with contextlib.suppress(OSError):
            while data := broker.recv(1 << 18):
                record.append(data)
                client.sendall(data)
        with contextlib.suppress(OSError):
            client.shutdown(socket.SHUT_RDWR)
