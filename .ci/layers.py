"""usage: layers.py BUILD_DIRECTORY SOURCE...

Checks the layout that docs/architecture.md describes: includes and calls point one way and never
run in a circle, the daemon has no hand in decryption and reaches its storage through one
interface, and the client decrypts in one place and names no PIR scheme."""

import graphlib
import json
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

Graph = dict[str, set[str]]  # for each file, the files that it uses

# A file belongs to the first part that matches its path. It may use its own part, those listed
# beside it, and whatever they may use.
PARTS: dict[str, tuple[str, list[str]]] = {
    "proto": (r"proto/", []),
    "public header": (r"client/lib/ismr\.h", []),
    "base": (r"common/base/", []),
    "text": (r"common/text/", ["base"]),
    "net": (r"common/net/", ["text", "proto"]),
    "group": (r"common/group/", ["base"]),
    "ring": (r"common/ring/", ["base"]),
    "ue": (r"common/ue/", ["group", "ring"]),
    "pir": (r"common/pir/", ["group", "ring"]),
    "daemon base": (r"daemon/base/", ["net", "ue", "pir"]),
    "storage": (r"daemon/storage/", ["daemon base"]),
    "workers": (r"daemon/workers/", ["storage"]),
    "memory": (r"daemon/memory/", ["workers"]),
    "daemon encryption": (r"daemon/encryption/", ["memory"]),
    "daemon retrieval": (r"daemon/retrieval/", ["memory"]),
    "daemon drill": (r"daemon/drill/", ["memory"]),
    "connections": (
        r"daemon/connections/",
        ["daemon encryption", "daemon retrieval", "daemon drill"],
    ),
    "tasks": (r"daemon/tasks/", ["daemon encryption", "daemon retrieval"]),
    "daemon": (r"daemon/", ["connections", "tasks"]),
    "observer": (r"client/lib/observer\.", ["base", "public header"]),
    "unicode": (r"client/lib/unicode/", ["text", "public header"]),
    "home": (r"client/lib/home/", ["net", "ue", "pir", "observer", "unicode"]),
    "transport": (r"client/lib/transport/", ["net", "observer"]),
    "replication": (r"client/lib/replication/", ["home", "transport"]),
    "integrity": (r"client/lib/integrity/", ["replication"]),
    "encryption": (r"client/lib/encryption/", ["integrity"]),
    "retrieval": (r"client/lib/retrieval/", ["home", "transport"]),
    "handle": (r"client/lib/(handle|options)\.", ["home"]),
    "local": (r"client/lib/local/", ["text", "observer"]),
    "directory": (r"client/lib/directory/", ["integrity", "local"]),
    "store": (r"client/lib/store/", ["directory", "encryption", "retrieval", "handle"]),
    "input": (r"client/lib/table/input/", ["observer", "unicode"]),
    "table format": (r"client/lib/table/format/", ["net", "pir", "unicode"]),
    "publisher": (r"client/lib/table/publisher/", ["table", "input"]),
    "updater": (r"client/lib/table/updater/", ["publisher", "store"]),
    "reader": (r"client/lib/table/reader/", ["table", "retrieval"]),
    "table": (r"client/lib/table/", ["table format", "replication", "handle"]),
    "upkeep": (r"client/lib/upkeep/", ["store", "table"]),
    "recovery": (r"client/lib/recovery/", ["upkeep"]),
    "drill": (r"client/lib/drill/", ["upkeep"]),
    "exposure": (r"client/lib/exposure/", ["drill"]),
    "s3 protocol": (r"client/gateway/protocol/", ["text"]),
    "objects": (r"client/gateway/objects/", ["s3 protocol", "store"]),
    "operations": (r"client/gateway/operations/", ["objects"]),
    "http": (r"client/gateway/http/", ["operations"]),
    "gateway": (r"client/gateway/", ["http"]),
    "cli process": (r"client/cli/process\.", ["public header", "base"]),
    "cli output": (r"client/cli/output/", ["cli process"]),
    "cli parsing": (r"client/cli/parsing/", ["cli output"]),
    "cli input": (r"client/cli/input/", ["cli parsing", "text"]),
    "cli commands": (r"client/cli/commands/", ["cli input", "gateway"]),
    "cli": (r"client/cli/", ["cli commands"]),
    "tests": (r"tests/", ["daemon", "exposure", "recovery", "updater", "reader", "cli"]),
}

# A scheme's file serves both ends, so the daemon links Dec; it must never call it or hold a key.
KEY_OPERATIONS = re.compile(r"(?:->|\.)\s*(decrypt|encrypt|open_key|generate_key|generate_token)\b")
DECRYPTING_SYMBOLS = re.compile(r"^ismr_(?!_)|^crypto_.*(_open|_decrypt|_pull)|^crypto_pwhash")
# What a daemon and its workers send each other is opened only here.
OPENING_SYMBOLS = {
    "crypto_aead_chacha20poly1305_ietf_decrypt": "workers_link.c.o",
    "crypto_box_seal_open": "tasks_loans.c.o",
}
# A noisy or failed slot must be reported to trust.c, so only these files may take each step.
DECRYPTING_STEPS = {
    r"\bue_client_decrypt\(": r"client/lib/encryption/(ue_client|inspection)\.",
    r"->decrypt\(": r"client/lib/(encryption/ue_client|drill/thief)\.",
}


def part_of(path: str) -> str | None:
    return next((name for name, (pattern, _) in PARTS.items() if re.match(pattern, path)), None)


def below(part: str) -> set[str]:
    return {part}.union(*map(below, PARTS[part][1]))


def includes_in(sources: dict[str, str]) -> Graph:
    return {path: set(re.findall(r'^#include "(.*)"', sources[path], re.M)) for path in sources}


def calls_in(build: Path, folder: str) -> Graph:
    """Goes by the symbols of the object files, which also show what no include gives away."""
    objects = {}
    for command in json.loads((build / "compile_commands.json").read_text()):
        source = (build / command["file"]).resolve()
        if source.is_relative_to(Path(folder).resolve()):
            objects[str(source.relative_to(Path.cwd()))] = build / command["output"]
    definers = {
        symbol: path
        for path in objects
        for symbol in symbols("--defined-only", "--extern-only", objects[path])
    }
    return {
        path: {definers[name] for name in symbols("--undefined-only", file) if name in definers}
        for path, file in objects.items()
    }


def layer_faults(graph: Graph, verb: str) -> Iterator[str]:
    for path, used in graph.items():
        if not (part := part_of(path)):
            yield f"{path} belongs to no part; add one in {__file__}"
            continue
        for target in sorted(used):
            if not (other := part_of(target)) or ".." in target:
                yield f"{path} {verb} {target}, which is no path from the project's root"
            elif other not in below(part):
                yield f"{path} {verb} {target}, but {part} may not use {other}"


def circle_in(graph: Graph) -> Iterator[str]:
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as cycle:
        yield f"each of these uses the next: {' '.join(reversed(cycle.args[1]))}"


def include_faults(sources: dict[str, str]) -> Iterator[str]:
    yield from layer_faults(includes_in(sources), "includes")
    yield from circle_in(includes_in(sources))


def module_faults(*graphs: Graph) -> Iterator[str]:
    """A module is a header with the .c file of the same name. common/ is exempt, because there a
    table of schemes or kernels lists the files that implement its own header."""
    modules: Graph = {}
    for graph in graphs:
        for path in filter(lambda path: path.startswith(("client/", "daemon/")), graph):
            used = {target[:-2] for target in graph[path]} - {path[:-2]}
            modules.setdefault(path[:-2], set()).update(used)
    return circle_in(modules)


def storage_faults(sources: dict[str, str]) -> Iterator[str]:
    folder, interfaces = "daemon/storage/", ["daemon/storage/storage.h", "daemon/storage/sharing.h"]
    graph = {path: re.findall(r'^#include ["<](.*)[">]', sources[path], re.M) for path in sources}
    for path, includes in graph.items():
        for include in [] if path.startswith((folder, "tests/")) else includes:
            if include == "sqlite3.h" or (include.startswith(folder) and include not in interfaces):
                yield f"{path} includes {include}, which is private to storage; use {interfaces[0]}"
    exposed = list(interfaces)
    for header in exposed:
        exposed += set(graph.get(header, [])) - set(exposed)
    if "sqlite3.h" in exposed:
        yield f"{' or '.join(interfaces)} leads to sqlite3.h, which their users must not see"


def token_faults(sources: dict[str, str]) -> Iterator[str]:
    """In the paper, only the converter computes with a token."""
    for path, text in sources.items():
        if path.startswith("daemon/") and path != "daemon/encryption/converter.c":
            if re.search(r"scheme\w*(\([^()]*\))?->(open_token|update)\b", text):
                yield f"{path} computes with a token; use encryption/converter.h"


def key_faults(sources: dict[str, str]) -> Iterator[str]:
    for path, text in sources.items():
        if path.startswith("daemon/"):
            for operation in KEY_OPERATIONS.findall(text):
                yield f"{path} uses {operation}, which is for the holder of a key"


def inspection_faults(sources: dict[str, str]) -> Iterator[str]:
    for path, text in sources.items():
        for step, allowed in DECRYPTING_STEPS.items():
            if path.startswith("client/") and re.search(step, text) and not re.match(allowed, path):
                yield f"{path} decrypts slots itself; use encryption/inspection.h"


def scheme_faults(sources: dict[str, str]) -> Iterator[str]:
    """The client library may learn about a PIR scheme only through its struct pir_scheme."""
    names = re.findall(r"^ +PIR_(\w+) = \d", sources.get("common/pir/pir.h", ""), re.M)
    for path, text in sources.items():
        if path.startswith("client/lib/"):
            code = re.sub(r"/\*.*?\*/", "", text, flags=re.S)
            for name in set(names).intersection(re.findall("[A-Z0-9]+", code.upper())):
                yield f"{path} names the scheme {name.lower()}; ask its struct pir_scheme instead"


def link_faults(build: Path) -> Iterator[str]:
    for symbol in symbols(build / "daemon/ismrd") - set(OPENING_SYMBOLS):
        if DECRYPTING_SYMBOLS.search(symbol):
            yield f"ismrd links {symbol}"
    for file in (build / "daemon").rglob("*.o"):
        for symbol in symbols("--undefined-only", file):
            forbidden = symbol in OPENING_SYMBOLS or re.search("decrypt|unseal", symbol, re.I)
            if forbidden and OPENING_SYMBOLS.get(symbol) != file.name:
                yield f"the daemon's own code calls {symbol}, in {file.name}"


def symbols(*arguments: str | Path) -> set[str]:
    return set(subprocess.check_output(["nm", "--just-symbols", *arguments], text=True).split())


def main() -> int:
    sources = {path: Path(path).read_text() for path in sys.argv[2:]}
    build = Path(sys.argv[1])
    calls = {}
    for folder in ("client/lib", "client/gateway", "client/cli", "daemon"):
        calls.update(calls_in(build, folder))
    faults = [
        *include_faults(sources),
        *layer_faults(calls, "calls"),
        *module_faults(includes_in(sources), calls),
        *storage_faults(sources),
        *scheme_faults(sources),
        *key_faults(sources),
        *token_faults(sources),
        *inspection_faults(sources),
        *link_faults(build),
    ]
    print(*faults, f"{len(sources)} files checked, {len(faults)} faults", sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
