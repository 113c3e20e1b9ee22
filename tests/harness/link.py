"""A network path to a daemon that a test can make long, or cut."""

import contextlib
import queue
import socket
import threading
import time

from .listener import Listener


class Trips:
    """Counts round trips over several links, by what the client can have heard before it speaks.

    Bytes that it sends after an answer of the nth trip has reached it belong to the next. The count
    errs only if the client takes a whole delay to send what it need not wait for."""

    def __init__(self):
        self.heard = 0

    def take(self):
        """The trips since the last call. A relay cannot see TCP's handshake, which is added."""
        heard, self.heard = self.heard, 0
        return heard + 1


class Link(Listener):
    """Holds the daemon's bytes for `delay` seconds, and any amount of them. While `partitioned`, it
    accepts connections and carries nothing, and those connections never recover."""

    def __init__(self, target, delay=0, trips=None):
        self.delay, self.trips, self.partitioned = delay, trips or Trips(), False
        super().__init__(target)

    def serve(self, sock):
        with socket.create_connection((self.target.host, self.target.port)) as daemon:
            connection = _Connection(self, sock, daemon)
            threads = [
                threading.Thread(target=job, daemon=True)
                for job in (connection.collect, connection.deliver)
            ]
            for thread in threads:
                thread.start()
            connection.forward()
            for thread in threads:
                thread.join()


class _Connection:
    def __init__(self, link, client, daemon):
        self.link, self.client, self.daemon = link, client, daemon
        self.trip, self.broken, self.under_way = 0, False, queue.SimpleQueue()
        for sock in client, daemon:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _carried(self, source):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 20):
                self.broken |= self.link.partitioned
                if not self.broken:
                    yield data

    def forward(self):
        with contextlib.suppress(OSError):
            for data in self._carried(self.client):
                self.trip = self.link.trips.heard + 1
                self.daemon.sendall(data)
        with contextlib.suppress(OSError):
            self.daemon.shutdown(socket.SHUT_RDWR)

    def collect(self):
        for data in self._carried(self.daemon):
            self.under_way.put((time.monotonic() + self.link.delay, self.trip, data))
        self.under_way.put(None)

    def deliver(self):
        with contextlib.suppress(OSError):
            for due, trip, data in iter(self.under_way.get, None):
                time.sleep(max(0, due - time.monotonic()))
                self.link.trips.heard = max(self.link.trips.heard, trip)
                self.client.sendall(data)
            self.client.shutdown(socket.SHUT_WR)
