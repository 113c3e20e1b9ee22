"""Looks for secrets in a running program."""

import contextlib
import os
from pathlib import Path


def found_in_memory(pid, secrets):
    """Those of the secrets that are anywhere in what the process can write."""
    found = set()
    with open(f"/proc/{pid}/mem", "rb", buffering=0) as memory:
        for line in Path(f"/proc/{pid}/maps").read_text().splitlines():
            span, rights = line.split()[:2]
            start, end = (int(address, 16) for address in span.split("-"))
            # A mapping may have gone since the list was read.
            with contextlib.suppress(OSError):
                if rights.startswith("rw"):
                    content = os.pread(memory.fileno(), end - start, start)
                    found |= {secret for secret in secrets if secret in content}
    return found
