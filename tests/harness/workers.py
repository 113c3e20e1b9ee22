"""Real workers, and a daemon with all that it needs to have some."""

import signal

from .daemon import Daemon, wait_until
from .memory import Rig, metric


class Worker(Daemon):
    """`ismrd --worker`, with metrics. It can be killed, frozen and started as a Daemon can."""

    def start(self):
        """Returns once it is ready, which may be before it has joined."""
        self._spawn("--worker", "--metrics", "127.0.0.1:0")
        self.key = self._await_ready(r"([a-z2-7]{52})\n")[1]
        return self

    def metric(self, name):
        return metric(self, name)


def list_workers(daemon, workers):
    """Makes these the daemon's authorized_workers, and has it read them if it runs."""
    draft = daemon.data / "authorized_workers.draft"
    draft.write_text("".join(f"{worker.key}\n" for worker in workers))
    draft.replace(daemon.data / "authorized_workers")
    if daemon.process:
        daemon.signal(signal.SIGHUP)


class Crew(Rig):
    """A Rig whose daemon has a bucket and a broker, and also allows the lab's owner. Either may be
    given, or a proxy or a tap in its place. `workers` are those that it has hired."""

    def __init__(self, lab, *flags, bucket=None, broker=None, **options):
        self.bucket, self.broker = bucket or lab.bucket(), broker or lab.broker()
        self.workers = []
        super().__init__(lab, *flags, "--nats", self.broker.url, also=[lab.owner],
                         bucket=self.bucket, **options)

    def worker(self, *flags, bucket=None, broker=None, **options):
        """Starts one that is not listed."""
        return self.lab.worker(
            self.daemon, bucket or self.bucket, broker or self.broker, *flags, **options)

    def hire(self, count, *flags, **options):
        """Starts and lists that many more workers, and returns them once they have joined."""
        hired = [self.worker(*flags, **options) for _ in range(count)]
        self.enlist(*hired)
        self.await_workers()
        return hired

    def enlist(self, *workers):
        self.workers += workers
        list_workers(self.daemon, self.workers)

    def await_workers(self):
        """Waits until the daemon has just those of `workers` that run."""
        running = [worker for worker in self.workers if worker.process]
        wait_until(lambda: self.metric("workers") == len(running)
                   and all(worker.metric("joined") for worker in running))

    def each(self, name):
        """That metric of each of those workers."""
        return [worker.metric(name) for worker in self.workers if worker.process]
