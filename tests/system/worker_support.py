"""What the tests of workers share."""

from concurrent.futures import ThreadPoolExecutor

from harness import Lab, wire
from harness.memory import table
from harness.stores import make_store, noise, stored_slots

SEGMENT = 256 << 10
SMALL = "--segment-size", SEGMENT, "--threads", 2
WIDTH = 4096


class Table:
    """Noise in that many segments, with a query whose answer is wrong if any of them is left out,
    scanned twice or misplaced."""

    def __init__(self, rig, segments=12, seed=0):
        self.size, self.segments = segments * SEGMENT, segments
        data, rows = noise(self.size, seed), SEGMENT // WIDTH
        self.memory = rig.memory(table(WIDTH), data)
        wanted = [segment * rows + segment % rows for segment in range(segments)]
        self._query = self.memory.query(WIDTH, segments * rows, *wanted)
        self.answer = b"".join(data[row * WIDTH :][:WIDTH] for row in wanted)

    def ask(self):
        return self.memory.raw.send(self.memory.id, query=self._query)

    def check(self, request=None):
        """Requires the right answer to that request, or to a new one."""
        reply = self.memory.raw.wait(request or self.ask())
        assert reply.code == wire.CODE_OK, reply.message
        assert reply.data == self.answer


class Store:
    """The owner's store "s", with one replica on the crew's daemon and one on a plain daemon.
    `front` is a proxy to reach the first by."""

    def __init__(self, crew, *flags, size=6 * SEGMENT, front=None):
        self.lab, self.content = crew.lab, noise(size, 1)
        self.daemons = [crew.daemon, crew.lab.daemon()]
        make_store(self.lab, [front or crew.daemon, self.daemons[1]], *flags,
                   files={"f": self.content})

    def check(self, epoch):
        ours, plain = (stored_slots(self.lab, daemon) for daemon in self.daemons)
        assert ours == plain
        assert self.lab.owner.json("status", "s")["epoch"] == epoch
        assert self.lab.owner.run("get", "s", "f").stdout == self.content


def growth(crew, name, action):
    """By how much a counter grows during `action`: at the daemon, and at each worker."""
    before = [crew.metric(name), *crew.each(name)]
    action()
    own, *others = (now - then for now, then in zip([crew.metric(name), *crew.each(name)], before))
    return own, others


def at_once(lab, scenario, cases):
    """Runs `scenario(lab, bucket, case)` for all the cases together, each with a Lab and a bucket
    of its own. This is for cases that spend their time waiting for a silence or a lease to end."""
    def run(bucket, case):
        name = getattr(case, "__name__", case)
        (lab.directory / name).mkdir()
        try:
            with Lab(lab.directory / name) as own:
                scenario(own, bucket, case)
        except Exception as failure:
            logs = sorted((lab.directory / name).glob("[dw]*.log"))
            notes = [f"{log.name}:\n{log.read_text(errors='replace')[-2000:]}" for log in logs]
            raise AssertionError("\n".join([f"{name}: {failure!r}", *notes])) from failure

    buckets = [lab.bucket() for _ in cases]
    with ThreadPoolExecutor(len(cases)) as pool:
        list(pool.map(run, buckets, cases))
