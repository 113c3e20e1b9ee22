"""Who holds which segments, and who may be a worker."""

import shutil
import signal

import pytest

from harness import wait_until
from harness.stores import disk_used
from harness.workers import Crew, list_workers
from worker_support import SEGMENT, SMALL, Table, growth


def scans(crew, table):
    """The segments that the daemon, and each worker, scan for one query."""
    own, others = growth(crew, "scanned_bytes_total", table.check)
    return own / SEGMENT, [size / SEGMENT for size in others]


def holds_just(crew, shares):
    """Waits until the caches have those numbers of segments, and the daemon's has none."""
    wait_until(lambda: [round(size / SEGMENT) for size in crew.each("cache_bytes")] == shares
               and crew.metric("cache_bytes") == 0)


@pytest.mark.plain
def test_eight_workers_share_a_table_and_a_change_of_them_moves_little(lab):
    crew = Crew(lab, *SMALL)
    crew.hire(8, "--threads", 1)
    table = Table(crew, 64)

    def settle():
        """Returns the shares, and how many segments the workers fetched for them."""
        found = []
        _, fetched = growth(
            crew, "bucket_received_bytes_total", lambda: found.extend(scans(crew, table)))
        own, shares = found
        assert own == 0 and sum(shares) == 64 and all(shares)
        holds_just(crew, shares)
        return shares, round(sum(fetched) / SEGMENT)

    shares, fetched = settle()
    assert max(shares) < 64 / 5 and fetched == 64
    assert all(disk_used(worker) < table.size / 5 for worker in crew.workers)
    assert disk_used(crew.daemon, "*.segment") == 0
    assert settle() == (shares, 0)

    # Dealing the segments out afresh would move about 56.
    crew.hire(1)
    assert settle()[1] < 32
    crew.workers[0].stop()
    crew.await_workers()
    assert settle()[1] < 32
    assert crew.metric("workers_lost_total") == 0

    table.memory.call(destroy={})
    holds_just(crew, [0] * 8)


def test_a_restarted_worker_gets_its_share_again_and_replaced_segments_go(lab):
    crew = Crew(lab, *SMALL)
    first, _ = crew.hire(2)
    table = Table(crew)
    own, shares = scans(crew, table)
    assert own == 0 and crew.metric("delegated_bytes_total") == table.size
    first.stop()
    crew.await_workers()
    first.start()
    crew.await_workers()
    assert scans(crew, table) == (0, shares)
    holds_just(crew, shares)

    table.memory.fill(bytes(table.size))
    holds_just(crew, [0, 0])


def test_a_cache_smaller_than_the_share_stays_within_its_bound(lab):
    crew = Crew(lab, *SMALL)
    (worker,) = crew.hire(1, "--cache", "1M")
    table = Table(crew, 16)
    for _ in range(2):
        assert scans(crew, table) == (0, [16])
        wait_until(lambda: worker.metric("cache_bytes") <= 1 << 20)
    assert disk_used(worker) < 2 << 20


def test_only_listed_workers_get_work(lab):
    tap = lab.tap(lab.broker())
    crew = Crew(lab, *SMALL, broker=tap)
    table, worker = Table(crew), crew.worker()
    wait_until(lambda: len(tap.messages) >= 2)
    assert scans(crew, table) == (12, [])
    assert all(message.for_daemon for message in tap.messages)
    assert [worker.metric(name) for name in ("joined", "tasks_total", "cache_bytes")] == [0, 0, 0]
    assert (crew.metric("workers"), crew.metric("workers_listed")) == (0, 0)

    crew.enlist(worker)
    crew.await_workers()
    assert scans(crew, table) == (0, [12]) and crew.metric("workers_listed") == 1

    list_workers(crew.daemon, [])
    wait_until(lambda: crew.metric("workers") == 0 and worker.metric("joined") == 0)
    assert scans(crew, table) == (12, [0])


def test_workers_may_share_an_identity(lab):
    crew = Crew(lab, *SMALL)
    (first,) = crew.hire(1)
    second = crew.worker(start=False)
    second.data.mkdir()
    shutil.copy(first.data / "identity", second.data)
    assert second.start().key == first.key
    crew.workers.append(second)
    crew.await_workers()
    own, shares = scans(crew, Table(crew))
    assert own == 0 and all(shares) and crew.metric("workers_listed") == 1


def test_the_parts_start_in_any_order_and_the_daemon_needs_none_of_them(lab, any_bucket):
    broker = lab.broker(start=False)
    daemon = lab.daemon("--nats", broker.url, bucket=any_bucket, key_prefix="p", start=False)
    worker = lab.worker(daemon, any_bucket, broker)
    assert (worker.metric("broker_connected"), worker.metric("joined")) == (0, 0)
    worker.signal(signal.SIGHUP)

    crew = Crew(lab, *SMALL, bucket=any_bucket, key_prefix="p", broker=broker)
    crew.enlist(worker)
    table = Table(crew)
    assert scans(crew, table) == (12, [0]) and crew.metric("broker_connected") == 0
    broker.start()
    crew.await_workers()
    assert scans(crew, table) == (0, [12])
