"""Where a token may be, and for how long."""

import base64
import contextlib
import time

import pytest

from harness import messages, wait_until
from harness.bucket_proxy import Stall
from harness.process_memory import found_in_memory
from harness.stores import noise
from harness.workers import Crew, list_workers
from worker_support import SEGMENT, SMALL, Store, Table, at_once

WINDOW, STEP = 12, 8


def forms(secret):
    """The secret, and the texts for it. Base64 has one for each offset in a longer message."""
    yield from (secret, secret.hex().encode(), secret.hex().upper().encode())
    for offset in range(3):
        yield from (base64.b64encode(secret[offset:]), base64.urlsafe_b64encode(secret[offset:]))


class Search:
    """Finds any WINDOW + STEP - 1 bytes in a row of any of a secret's forms."""

    def __init__(self, secret):
        self._windows = {form[at : at + WINDOW] for form in forms(secret)
                         for at in range(len(form) - WINDOW + 1)}

    def finds(self, data):
        return not self._windows.isdisjoint(
            data[at : at + WINDOW] for at in range(0, len(data), STEP))


def files_of(worker):
    found = [worker.log_path.read_bytes()]
    for path in worker.files():
        with contextlib.suppress(FileNotFoundError):
            found.append(path.read_bytes())
    return b"".join(found)


def token_of(daemon):
    (path,) = daemon.data.glob("memories/*/token")
    return messages("disk").TokenRecord.FromString(path.read_bytes()[:-16]).token


class Loan(Crew):
    """A worker in the middle of a rotation, which holds `token` until `proxy.mend()`."""

    def __init__(self, lab, bucket, *flags, size=3 * SEGMENT):
        self.proxy = lab.bucket_proxy(bucket)
        super().__init__(lab, *SMALL, bucket=bucket, broker=lab.tap(lab.broker()))
        (self.holder,) = self.hire(1, bucket=self.proxy)
        self.store = Store(self, *flags, size=size)
        self.proxy.spoil(stall := Stall(), "PUT")
        self.rotation = lab.owner.spawn("rotate", "s")
        wait_until(lambda: stall.held)
        self.token = token_of(self.daemon)
        assert self.holder.metric("tokens_held") > 0

    def finish(self):
        self.lab.owner.finish(self.rotation)


def test_the_search_finds_a_part_of_a_token_in_any_form():
    token = noise(32)
    search = Search(token)
    for offset in range(STEP * 3):
        before, after = noise(offset, 1), noise(50, 2)
        for encode in bytes, base64.b16encode, base64.b64encode, base64.urlsafe_b64encode:
            assert search.finds(encode(before + token[5:25] + after))
            assert not search.finds(encode(before + after))
        assert search.finds((before + token[:10]).hex().encode())


@pytest.mark.parametrize("scheme, size", [
    ("blmr", 3 * SEGMENT), pytest.param("shine", 2000, marks=pytest.mark.plain)])
def test_no_token_reaches_the_bucket_the_broker_or_a_workers_disk(lab, any_bucket, scheme, size):
    loan = Loan(lab, any_bucket, "--scheme", scheme, size=size)
    search = Search(loan.token)
    assert search.finds(b"".join(path.read_bytes() for path in loan.daemon.data.rglob("token")))

    def look():
        assert not search.finds(files_of(loan.holder))
        assert not search.finds(b"".join(any_bucket.contents().values()))

    look()
    loan.proxy.mend()
    loan.finish()
    look()
    assert loan.holder.metric("tokens_held") == 0 and loan.metric("rotated_bytes_total") == 0
    # The tap has seen the token go by, and the proxy all that the worker ever sent to the bucket.
    sent = [message.data for message in loan.broker.messages if not message.for_daemon]
    assert max(map(len, sent)) > len(loan.token) and not search.finds(loan.broker.traffic)
    for exchange in loan.proxy.exchanges:
        assert not search.finds(f"{exchange.target}{exchange.headers}".encode() + exchange.body)
    assert not search.finds(loan.daemon.log.encode())


@pytest.mark.plain
def test_a_worker_wipes_the_token_from_its_memory(lab, any_bucket):
    loan = Loan(lab, any_bucket)
    # A token of blmr starts with a key's evaluations, and ends in a seed.
    parts = {loan.token[at : at + 16] for at in range(0, len(loan.token), 2048)}
    parts |= {loan.token[-32:-16], loan.token[-16:]}
    try:
        assert found_in_memory(loan.holder.pid, parts), "the scan misses a token that is in use"
    except PermissionError:
        pytest.skip("this user may not read the worker's memory")
    loan.proxy.mend()
    loan.finish()
    assert not found_in_memory(loan.holder.pid, parts)


def test_the_broker_sees_no_query_and_no_answer(lab):
    tap = lab.tap(lab.broker())
    crew = Crew(lab, *SMALL, broker=tap)
    crew.hire(1)
    table = Table(crew, 4)
    table.check()
    assert len(tap.traffic) > 2 * len(table.answer)
    assert not Search(table.answer).finds(tap.traffic)
    assert not Search(table.memory.id).finds(tap.traffic)
    assert bytes(32) not in tap.traffic  # This query is nearly all zeros.
    subjects = {message.subject for message in tap.messages}
    assert {subject.rpartition(".")[0] for subject in subjects} == {"ismr.daemon", "ismr.worker"}
    assert f"ismr.daemon.{crew.daemon.key}" in subjects


def daemon_falls_silent(loan):
    loan.daemon.freeze()
    wait_until(lambda: loan.holder.metric("tokens_held") == 0)
    loan.daemon.thaw()
    loan.proxy.mend()
    loan.finish()


def worker_is_cut_off(loan):
    loan.broker.on_message = lambda message: []
    loan.finish()
    assert loan.holder.metric("tokens_held") == 0


def worker_is_not_heard(loan):
    """It still hears the daemon, whose beats must not renew a lease that the daemon has ended."""
    loan.broker.on_message = lambda message: [] if message.for_daemon else None
    loan.finish()
    assert loan.holder.metric("tokens_held") == 0


def worker_is_frozen(loan):
    loan.holder.freeze()
    loan.finish()
    last_word = max(message.time for message in loan.broker.messages if message.for_daemon)
    # A slow machine can only lengthen this.
    assert time.monotonic() - last_word > 4.5
    loan.holder.thaw()
    wait_until(lambda: loan.holder.metric("tokens_held") == 0)


def worker_is_struck_out(loan):
    list_workers(loan.daemon, [])
    loan.finish()
    assert loan.holder.metric("tokens_held") == 0


@pytest.mark.plain
def test_a_rotation_outlasts_every_lease(lab):
    def scenario(lab, bucket, case):
        loan = Loan(lab, bucket)
        case(loan)
        loan.proxy.mend()
        loan.store.check(epoch=2)

    at_once(lab, scenario, [daemon_falls_silent, worker_is_cut_off, worker_is_not_heard,
                            worker_is_frozen, worker_is_struck_out])
