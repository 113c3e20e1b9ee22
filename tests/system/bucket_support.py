"""What the tests of daemons on a bucket share."""

from harness.bucket_proxy import error
from harness.memory import metric
from harness.stores import CAPACITY, make_store, noise, states

KIB, MIB = 1 << 10, 1 << 20
# A segment then holds two runs of a store, so "a" takes three segments.
FLAGS = ("--segment-size", "512K", "--threads", 2, "--metrics", "127.0.0.1:0")
FILES = {"a": noise(44 * CAPACITY), "b": noise(100, 1)}
DENIED = error(403, "AccessDenied")


def on_bucket(lab, bucket, *flags, **options):
    return lab.daemon(*FLAGS, *flags, bucket=bucket, **options)


def behind_proxy(lab, bucket, *flags, files=FILES):
    """A proxy, and a daemon behind it that has the store "s" and an empty cache."""
    proxy = lab.bucket_proxy(bucket)
    (daemon,) = make_store(lab, [on_bucket(lab, proxy, *flags)], files=files)
    return proxy, daemon.restart()


def refusal(daemon, code=3):
    """Why it does not start."""
    return daemon.spawn().finish(code)


def assert_whole(owner, files=FILES):
    assert {entry["name"] for entry in owner.json_lines("ls", "s")} == set(files)
    for name, content in files.items():
        assert owner.run("get", "s", name).stdout == content


def assert_no_damage(daemon):
    for name in "damaged_segments", "damaged_memories", "rotten_runs_total":
        assert metric(daemon, name) == 0, name


def assert_unharmed(owner, daemon, files=FILES):
    """Nothing has been taken for damage so far, and the bucket alone has every byte."""
    assert_no_damage(daemon)
    daemon.restart()
    assert set(states(owner, command="verify")) == {"ok"}
    assert_whole(owner, files)


def cache_files(daemon):
    return sorted((daemon.data / "cache").iterdir())


def local_segments(daemon):
    """The bytes of each segment on the daemon's own disk, by its name in a bucket's folder."""
    return {f"{path.parent.name}/{path.stem}": path.read_bytes()
            for path in daemon.data.glob("memories/*/*.segment")}
