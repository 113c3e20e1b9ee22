"""Workers, the broker, the daemon and the bucket fail in the middle of the work. The answer stays
the same.

A proxy before one worker's bucket holds that worker in its task while the failure is caused."""

import itertools

import pytest

from harness import flip, wait_until, wire
from harness.bucket_proxy import Stall, error, flip_answer
from harness.workers import Crew
from worker_support import SMALL, WIDTH, Store, Table, at_once, growth


class Scene(Crew):
    """`victim` reaches the bucket through `proxy`, and `other` directly."""

    def __init__(self, lab, bucket, **options):
        super().__init__(lab, *SMALL, bucket=bucket, **options)
        self.proxy = lab.bucket_proxy(bucket)
        (self.victim,), (self.other,) = self.hire(1, bucket=self.proxy), self.hire(1)

    def hold(self, kind, start):
        """Returns what `start` gives, once the victim is waiting for the bucket."""
        self.proxy.spoil(stall := Stall(), kind)
        started = start()
        wait_until(lambda: stall.held)
        return started


# Each of these strikes, and yields while the work finishes. Then it undoes what it did.
def worker_dies(scene):
    scene.victim.kill()
    yield
    assert scene.metric("workers_lost_total") >= 1 and scene.metric("task_failures_total") >= 1
    scene.proxy.mend()
    scene.victim.start()


def worker_freezes(scene):
    scene.victim.freeze()
    yield
    assert scene.metric("workers_lost_total") >= 1
    scene.proxy.mend()
    scene.victim.thaw()


def worker_leaves(scene):
    scene.victim.stop()
    yield
    assert scene.metric("workers_lost_total") == 0


def worker_joins(scene):
    scene.hire(1)
    scene.proxy.mend()
    yield


def broker_dies(scene):
    scene.broker.kill()
    yield
    assert scene.metric("broker_connected") == 0
    scene.proxy.mend()
    scene.broker.start()


def broker_freezes(scene):
    scene.broker.freeze()
    yield
    wait_until(lambda: not scene.metric("broker_connected") + sum(scene.each("broker_connected")))
    assert "does not answer" in scene.daemon.log
    scene.proxy.mend()
    scene.broker.thaw()


def broker_restarts(scene):
    scene.broker.kill()
    scene.proxy.mend()
    scene.broker.start()
    yield


def daemon_dies(scene):
    scene.crash()
    scene.proxy.mend()
    yield


def during_a_query(lab, bucket, strike):
    scene = Scene(lab, bucket)
    table = Table(scene)
    request = scene.hold("GET", table.ask)
    for _ in strike(scene):
        table.check(None if strike is daemon_dies else request)

    scene.await_workers()
    own, others = growth(scene, "scanned_bytes_total", table.check)
    assert own == 0 and all(others)


def during_a_rotation(lab, bucket, strike):
    scene = Scene(lab, bucket)
    store = Store(scene)
    rotation = scene.hold("PUT", lambda: lab.owner.spawn("rotate", "s"))
    assert scene.victim.metric("tokens_held") > 0
    for _ in strike(scene):
        if lab.owner.finish(rotation, code=(0, 3) if strike is daemon_dies else 0).code:
            lab.owner.run("rotate", "s")
        store.check(epoch=2)

    # What the victim was writing has reached the bucket late, and must have harmed nothing.
    scene.await_workers()
    wait_until(lambda: not any(scene.each("tokens_held")))
    own, others = growth(scene, "rotated_bytes_total", lambda: lab.owner.run("rotate", "s"))
    assert own == 0 and any(others)
    store.check(epoch=3)


@pytest.mark.parametrize("scenario", [during_a_query, during_a_rotation])
def test_deaths(lab, scenario):
    at_once(lab, scenario, [worker_dies, broker_dies, daemon_dies])


@pytest.mark.plain
@pytest.mark.parametrize("scenario", [during_a_query, during_a_rotation])
def test_freezes_and_changes(lab, scenario):
    strikes = [worker_freezes, broker_freezes, broker_restarts, worker_leaves, worker_joins]
    at_once(lab, scenario, strikes)


@pytest.mark.plain
@pytest.mark.parametrize(
    "fault", [error(403, "AccessDenied"), error(404, "NoSuchKey"), flip_answer],
    ids=["refuses", "lacks all", "alters"])
def test_a_worker_with_a_bad_bucket_spoils_nothing(lab, any_bucket, fault):
    scene = Scene(lab, any_bucket)
    rule = scene.proxy.spoil(fault, "GET")
    store = Store(scene)
    Table(scene).check()
    lab.owner.run("rotate", "s")
    store.check(epoch=2)
    assert rule.hits and scene.metric("task_failures_total") >= 1
    assert scene.victim.metric("rotated_bytes_total") == 0
    assert scene.metric("damaged_segments") == 0 and scene.metric("damaged_memories") == 0


def test_an_altered_object_never_enters_an_answer(lab):
    crew = Crew(lab, *SMALL)
    (first,) = crew.hire(1)
    table = Table(crew, 4)
    table.check()
    wait_until(lambda: crew.metric("cache_bytes") == 0)
    first.stop()
    key = sorted(crew.bucket.segments(crew.daemon))[2]
    crew.bucket.put(key, flip(crew.bucket.get(key), 2 * WIDTH))  # in the row that is asked for
    crew.hire(1)
    assert crew.raw.wait(table.ask()).code in (wire.CODE_IO, wire.CODE_DAMAGED)
    assert crew.metric("task_failures_total") >= 1 and crew.metric("damaged_segments") == 1


def drop(data):
    return []


def repeat(data):
    return [data, data]


def alter(data):
    return [flip(data, len(data) - 20)]


def truncate(data):
    return [data[: len(data) // 2], data]


def with_spoilt_messages(lab, bucket, harm):
    tap = lab.tap(lab.broker())
    crew = Crew(lab, *SMALL, bucket=bucket, broker=tap)
    crew.hire(2)
    table, store = Table(crew, 40), Store(crew)

    def spoil_once(chosen):
        def hook(message):
            if chosen(message) and next(count) == 0:
                return harm(message.data)

        count = itertools.count()
        tap.on_message = hook
        return count

    # Beats are small, so these pick a piece of a query, a piece of an answer, and a token.
    for for_daemon, work in (False, table.check), (True, table.check), (False, None):
        crew.await_workers()
        count = spoil_once(lambda one: one.for_daemon == for_daemon and len(one.data) > 10_000)
        work() if work else lab.owner.run("rotate", "s")
        assert next(count) > 0
    store.check(epoch=2)

    # A broker can also keep all that it has seen, and deliver it again.
    crew.await_workers()
    past = {}
    for message in list(tap.messages):
        past.setdefault(message.subject, []).append(message.data)
    tap.on_message = lambda message: [*past.pop(message.subject, []), message.data]
    _, tasks = growth(crew, "rotated_bytes_total", table.check)
    table.check()
    assert not any(tasks) and crew.each("tokens_held") == [0, 0]


@pytest.mark.plain
def test_a_broker_that_spoils_messages_changes_no_answer(lab):
    at_once(lab, with_spoilt_messages, [drop, repeat, alter, truncate])
