"""What the loader needs of a shared library."""

import re
import subprocess


def soname(library):
    dynamic = subprocess.check_output(["objdump", "--private-headers", library], text=True)
    return re.search(r"SONAME +(\S+)", dynamic)[1]


def symbols(library):
    command = ["nm", "--dynamic", "--defined-only", "--just-symbols", library]
    return set(subprocess.check_output(command, text=True).split())


def changes(old, new):
    if soname(old) != soname(new):
        yield f"the soname was {soname(old)}, and is {soname(new)}"
    for symbol in sorted(symbols(old) - symbols(new)):
        yield f"{symbol} is gone"
