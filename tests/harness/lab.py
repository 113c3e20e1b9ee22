"""Makes what a test needs under one directory, and takes it all down afterwards."""

import contextlib
import functools
import tempfile
from pathlib import Path

from .brokers import Broker, Tap
from .bucket_proxy import BucketProxy
from .buckets import Bucket, keeper
from .client import Client
from .connection import Connection
from .daemon import Daemon
from .gateway import Gateway
from .link import Link
from .proxy import Proxy
from .relay import Relay
from .workers import Worker


class Lab(contextlib.ExitStack):
    """On exit, each daemon and gateway still running must stop cleanly and with no sanitizer's
    report."""

    def __init__(self, directory=None):
        super().__init__()
        self.directory = Path(
            directory or self.enter_context(tempfile.TemporaryDirectory(prefix="ismr-"))
        )
        self.all_daemons, self.all_clients, self.all_gateways = [], [], []
        self.all_brokers, self.all_workers = [], []

    def _own(self, thing):
        return self.enter_context(contextlib.closing(thing))

    @functools.cached_property
    def owner(self):
        """The client that daemons allow by default."""
        return self.client()

    def client(self, env=None, **options):
        home = self.directory / f"home{len(self.all_clients)}"
        self.all_clients.append(self._own(Client(home, self.directory, env, **options)))
        return self.all_clients[-1]

    def daemon(self, *flags, allow=None, start=True, bucket=None, key_prefix=None, **options):
        """`allow` lists Clients and Identities; by default, the owner. With `bucket`, its segments
        go there, under `key_prefix`; by default, its directory's name. `options` go to Daemon."""
        flags = list(flags)
        for who in [self.owner] if allow is None else allow:
            flags += ["--allow", who.key if isinstance(who, Client) else who.text]
        data = self.directory / f"daemon{len(self.all_daemons)}"
        daemon = self._own(Daemon(data, flags, **options))
        self.all_daemons.append(daemon)
        if bucket:
            daemon.use_bucket(bucket, key_prefix or data.name)
        return daemon.start() if start else daemon

    def daemons(self, count, *flags, **options):
        return [self.daemon(*flags, **options) for _ in range(count)]

    def bucket(self, kind=None):
        """A new bucket on "minio" or "ceph"; by default, on the cheapest that is at hand. Make it
        before the daemons that use it, so that it outlives them."""
        self.enter_context(keeper())
        return self._own(Bucket(kind))

    def bucket_proxy(self, bucket, **options):
        return self._own(BucketProxy(bucket, **options))

    def broker(self, start=True, **options):
        """`options` go to Broker."""
        broker = self._own(Broker(self.directory / f"broker{len(self.all_brokers)}", **options))
        self.all_brokers.append(broker)
        return broker.start() if start else broker

    def tap(self, broker):
        return self._own(Tap(broker))

    def worker(self, daemon, bucket, broker, *flags, start=True, **options):
        """For `daemon`, which may not have started yet. A proxy may stand in for the bucket, and a
        tap for the broker. `options` go to Daemon."""
        data = self.directory / f"worker{len(self.all_workers)}"
        worker = self._own(Worker(data, ["--nats", broker.url, *flags], **options))
        self.all_workers.append(worker)
        worker.use_bucket(bucket, daemon.key_prefix)
        return worker.start() if start else worker

    def gateway(self, *stores, flags=(), owner=None, **options):
        """Serves those stores of `owner`; by default, the lab's. `options` go to Gateway."""
        directory = self.directory / f"gateway{len(self.all_gateways)}"
        gateway = self._own(Gateway(owner or self.owner, directory, stores, flags, **options))
        self.all_gateways.append(gateway)
        return gateway.start()

    def connect(self, target, identity=None, **options):
        return self._own(Connection(target, identity, **options))

    def proxy(self, daemon, identities=None):
        """Serves anonymous readers and `identities`; by default, the owner's."""
        return self._own(Proxy(daemon, [self.owner.identity] if identities is None else identities))

    def relay(self, target):
        return self._own(Relay(target))

    def link(self, target, **options):
        return self._own(Link(target, **options))
