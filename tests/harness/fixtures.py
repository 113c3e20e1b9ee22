"""What the maker of stored fixtures and their test agree on. tests/fixtures/README.md has more."""

import contextlib
import socket

from .daemon import wait_until
from .stores import noise

# Signed manifests and sealed records hold the daemons' URLs, so this address and these ports can
# never change. The ports lie below those that the system hands out.
HOST, PORTS, LOCK_PORT = "127.73.83.77", [7471, 7472, 7473], 7479

PASSPHRASE = "a public test passphrase"
TEXT = b"ismr keeps this.\n"
STORES = {"blmr": noise(9000, 1), "shine": noise(700, 2), "rise": noise(700, 3)}
ROTATING = noise(12_000, 4)
TABLES = ["shamir", "lwe", "ldc", "symmetric"]


@contextlib.contextmanager
def fixed_ports():
    """Waits until no other test on this machine uses PORTS."""
    with socket.socket() as lock:

        def take():
            with contextlib.suppress(OSError):
                lock.bind((HOST, LOCK_PORT))
                return True

        wait_until(take, timeout=240)
        yield
