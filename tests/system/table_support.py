"""What the tests of tables share."""

import csv
import json
import shutil

from harness import HANG_UP, messages, servers

# A name, how many daemons, and the flags.
RELEASED_SCHEMES = {
    "lwe": (1, []),
    "shamir": (3, []),
    "ldc": (3, ["--pir", "ldc"]),
    "symmetric-lwe": (1, ["--symmetric"]),
    "symmetric-shamir": (2, ["--symmetric"]),
    "symmetric-ldc": (3, ["--pir", "ldc", "--symmetric"]),
}
SCHEMES = {
    **RELEASED_SCHEMES,
    "rlwe": (1, ["--pir", "rlwe"]),
    "dpf": (2, ["--pir", "dpf"]),
    "symmetric-rlwe": (1, ["--pir", "rlwe", "--symmetric"]),
}
QUERIED = [name for name in SCHEMES if name != "symmetric-lwe"]  # once it has its ballast


def people(count=200, edition="first"):
    return [{"key": f"k{i}", "value": f"{edition} {i} " + "x" * (i % 50)} for i in range(count)]


def ballast(scheme="lwe", times=1):
    """Rows that make a table too large for a reader of a few keys to download it. Sealing as many
    as lwe needs would be slow, so such a symmetric table stays small."""
    count = {"lwe": 50000, "rlwe": 5000, "symmetric-rlwe": 2000}.get(scheme, 0)
    return [{"key": f"b{i}", "value": f"b{i} " + "b" * 72} for i in range(count * times)]


def publish(lab, rows, targets=(), *flags, columns=("key", "value"), code=0):
    """Publishes the table "t". The first time, its descriptor goes to the file "t.ismr"."""
    with open(lab.directory / "t.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows(rows)
    result = lab.owner.run(
        "publish", "t", "t.csv", "--key", "key", "--json", *servers(targets), *flags, code=code
    )
    if code == 0 and not (lab.directory / "t.ismr").exists():
        (lab.directory / "t.ismr").write_bytes(lab.owner.run("share", "t").stdout)
    return result


def check(reader, rows, keys, *flags, table="t.ismr"):
    """Looks keys up, requires exactly their rows, and returns what went to standard error."""
    by_key = {}
    for row in rows:
        by_key.setdefault(row["key"], []).append(row)
    code = 0 if all(key in by_key for key in keys) else 1
    result = reader.run(
        "lookup", table, "--json", "--keys", "-", *flags, input="\n".join(keys), code=code
    )
    found = [json.loads(line) for line in result.stdout.splitlines()]
    assert found == [{"key": key, "rows": by_key.get(key, [])} for key in keys]
    return result.stderr


def named(stderr, targets):
    """The positions of the targets that a message names."""
    return [i for i, target in enumerate(targets) if target.key in stderr]


def manifest_of(lab, daemon):
    """The table's id and its manifest."""
    connection = lab.connect(daemon, lab.owner.identity)
    (memory,) = connection.memories()
    label = connection.status(memory).state.label
    connection.close()
    return memory, messages("table").Manifest.FromString(label[64:])


def cut(proxy, body):
    proxy.on_request = lambda request: HANG_UP if request.HasField(body) else None


def show(proxy, label):
    def relabel(request, reply):
        if request.HasField("get_status"):
            reply.status.state.label, reply.status.label_is_known = label, False

    proxy.on_reply = relabel


def abandon(lab, proxy, *flags):
    """The signed manifest of a publish that never got past its Prepare."""
    cut(proxy, "prepare")
    publish(lab, people(edition="second"), (), *flags, code=3)
    proxy.on_request = None
    return [one for one in proxy.requests if one.HasField("prepare")][-1].prepare.next.label


def save(daemon):
    """Returns a function that puts the daemon back as it is now."""
    copy = daemon.data.with_name(daemon.data.name + ".saved")
    daemon.stop()
    shutil.copytree(daemon.data, copy)
    daemon.start()

    def restore():
        daemon.stop()
        shutil.rmtree(daemon.data)
        copy.rename(daemon.data)
        daemon.start()

    return restore
