"""What the tests of quorums share. Their store is an array named "s"."""

from harness import messages
from harness.stores import make_store, record_path


def make_array(lab, targets, *flags, quorum=None):
    """As make_store, with "first" in slot 0."""
    flags += ("--quorum", quorum) if quorum else ()
    targets = make_store(lab, targets, "--slots", 8, *flags)
    write(lab.owner, "first", quorum)
    return targets


def write(client, text, quorum=None, slot=0, **options):
    flags = () if quorum is None else ("--quorum", quorum)
    return client.run("write", "s", slot, *flags, input=text, **options)


def read(client):
    return client.run("read", "s", 0).text


def record(client):
    return messages("keyring").Record.FromString(record_path(client).read_bytes()[12:-32])


def named(result, targets):
    """For each target, how many notices say that the command went on without it."""
    notices = [line for line in result.stderr.splitlines() if "going on without" in line]
    return [sum(target.url in line for line in notices) for target in targets]


def at(body, hook):
    """A proxy's hook that acts only on one kind of request."""
    return lambda request, *reply: hook(request, *reply) if request.HasField(body) else None
