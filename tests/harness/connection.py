"""The wire protocol, spoken directly and with none of the client's checks."""

import select
import socket

from OpenSSL import SSL

from .build import messages
from .identity import peer_key, tls_context

wire = messages("wire")


class Channel:
    """Frames in TLS. A closed connection raises ConnectionError, and silence TimeoutError."""

    def __init__(self, sock, identity, *, server, timeout):
        self.socket, self.timeout = sock, timeout
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.tls = SSL.Connection(tls_context(identity), sock)
        (self.tls.set_accept_state if server else self.tls.set_connect_state)()
        self._retry(self.tls.do_handshake)
        self.peer_key = peer_key(self.tls)

    def _retry(self, operation, *args):
        while True:
            try:
                return operation(*args)
            except SSL.WantReadError:
                event = select.POLLIN
            except SSL.WantWriteError:
                event = select.POLLOUT
            except SSL.Error as error:
                raise ConnectionError(f"the connection ended: {error!r}") from None
            poll = select.poll()
            poll.register(self.socket, event)
            if not poll.poll(self.timeout and self.timeout * 1000):
                raise TimeoutError(f"the peer was silent for {self.timeout} s")

    def send_bytes(self, data):
        """Any bytes, with no length before them."""
        view = memoryview(data)
        while view:
            view = view[self._retry(self.tls.send, view) :]

    def send_frame(self, payload):
        self.send_bytes(len(payload).to_bytes(4, "big") + payload)

    def receive_bytes(self, size):
        data = bytearray()
        while len(data) < size:
            data += self._retry(self.tls.recv, min(size - len(data), 16384))
        return bytes(data)

    def receive_frame(self):
        return self.receive_bytes(int.from_bytes(self.receive_bytes(4), "big"))

    def close(self):
        self.socket.close()


class Connection(Channel):
    """To a daemon, as `identity` or anonymously. Keywords are the fields of a Request:

    connection.call(memory, read={"at": revision, "first": 0, "count": 1}).data
    """

    def __init__(self, target, identity=None, timeout=30):
        sock = socket.create_connection((target.host, target.port), timeout)
        super().__init__(sock, identity, server=False, timeout=timeout)
        self._last_id = 0
        self._early = {}

    def send(self, memory=b"", **fields):
        """Returns the request's id, and does not wait."""
        self._last_id += 1
        request = wire.Request(**{"protocol": 1, "id": self._last_id, "memory": memory, **fields})
        self.send_frame(request.SerializeToString())
        return request.id

    def receive(self):
        """The next Reply, which may be mere progress."""
        return wire.Reply.FromString(self.receive_frame())

    def wait(self, request_id):
        """The answer to that request, or the refusal of the whole connection."""
        while request_id not in self._early:
            reply = self.receive()
            if not reply.HasField("progress"):
                self._early[reply.id or request_id] = reply
        return self._early.pop(request_id)

    def call(self, memory=b"", *, code=wire.CODE_OK, **fields):
        """Returns the answer, which must have this code unless `code` is None."""
        reply = self.wait(self.send(memory, **fields))
        if code is not None and reply.code != code:
            got, wanted = wire.Code.Name(reply.code), wire.Code.Name(code)
            raise AssertionError(f"{', '.join(fields)} gave {got}, not {wanted}: {reply.message}")
        return reply

    def memories(self):
        ids = self.call(list={}).data
        return [ids[at : at + 32] for at in range(0, len(ids), 32)]

    def status(self, memory):
        return self.call(memory, get_status={}).status

    def read(self, memory, first, count=1):
        """Slots as stored, at the present revision."""
        at = self.status(memory).state.revision
        return self.call(memory, read={"at": at, "first": first, "count": count}).data
