"""A loopback listener with a thread for each connection, to stand in front of a server."""

import contextlib
import socket
import threading


class Acceptor:
    """A subclass defines `serve`."""

    host, port = "127.0.0.1", 0

    def __init__(self):
        self._server = socket.create_server((self.host, self.port))
        self.port = self._server.getsockname()[1]
        self.connections = 0
        self.closing = threading.Event()
        self._sockets, self._threads, self._failures = [], [], []
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                sock, _ = self._server.accept()
                self.connections += 1
                self._sockets.append(sock)
                thread = threading.Thread(target=self._run, args=(sock,), daemon=True)
                thread.start()
                self._threads.append(thread)

    def _run(self, sock):
        try:
            with sock, contextlib.suppress(OSError):
                self.serve(sock)
        except BaseException as failure:  # From a test's hook; `close` passes it on.
            self._failures.append(failure)

    def settle(self, timeout=30):
        """Waits for the connections made so far to end, so that counts are final."""
        for thread in list(self._threads):
            thread.join(timeout)
            assert not thread.is_alive(), "a connection is still open"

    def cut(self):
        """Ends the present connections."""
        for sock in list(self._sockets):
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)

    def close(self):
        if self.closing.is_set():
            return
        self.closing.set()
        self._server.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._server.close()
        self.cut()
        if self._failures:
            raise self._failures[0]


class Listener(Acceptor):
    """In front of a daemon. `url` names the target's key at this listener's port."""

    def __init__(self, target):
        self.target, self.key = target, target.key
        super().__init__()
        self.url = f"ismr://{self.key}@{self.host}:{self.port}"
