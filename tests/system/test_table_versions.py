"""A table's life: publishing, publishing again, and the versions that readers accept."""

import shutil

import pytest
from harness import HANG_UP, servers, wire
from table_support import ballast, check, manifest_of, named, people, publish, save


def test_old_descriptors_follow_every_kind_of_new_version(lab):
    daemons, reader = lab.daemons(3), lab.client()
    publish(lab, people(), daemons)
    for flags in [["--pir", "lwe"], ["--pir", "ldc"], ["--collude", 2], ["--symmetric"]]:
        rows = [{"other": "o", **row} for row in people(edition=flags[-1])]
        publish(lab, rows, daemons[::-1], *flags, columns=("other", "key", "value"))
        assert check(reader, rows, ["k3", "absent"]) == ""
    assert manifest_of(lab, daemons[0])[1].collude == 2
    assert "--symmetric" in publish(lab, people(), code=2).stderr
    assert "--replace" in publish(lab, people(), daemons[:2], "--symmetric", code=2).stderr
    check(reader, rows, ["k3"])


def test_a_reader_keeps_the_descriptors_threshold(lab):
    daemons, reader, rows = lab.daemons(4), lab.client(), people()
    publish(lab, rows, daemons, "--collude", 2)
    publish(lab, rows, (), "--collude", 1, "--pir", "ldc")
    assert "new descriptor" in reader.run("lookup", "t.ismr", "k1", code=2).stderr
    publish(lab, rows, (), "--collude", 1)
    check(reader, rows, ["k1"])
    daemons[2].stop()
    daemons[3].stop()
    check(lab.owner, rows, ["k1"], table="t")
    reader.run("lookup", "t.ismr", "k1", code=3)  # Its shares are still of degree 2.


def test_impossible_settings_and_bad_input_reach_no_daemon(lab, owner):
    proxies = [lab.proxy(daemon) for daemon in lab.daemons(3)]
    for targets, flags, reason in [
        (proxies, ["--collude", 3], "colluding"),
        (proxies + proxies[:1], [], "twice"),
        (proxies[:1], ["--pir", "shamir"], "single daemon"),
        (proxies[:1], ["--pir", "ldc"], "single daemon"),
        (proxies, ["--pir", "other"], "shamir"),
        ([], [], "--server"),
    ]:
        assert reason in publish(lab, people(), targets, *flags, code=2).stderr
    owner.run("publish", "t", "-", "--key", "a", *servers(proxies), input='a,b\n1,"2\n', code=2)
    assert [proxy.connections for proxy in proxies] == [0, 0, 0]
    owner.run("share", "t", code=1)
    assert "will store" in publish(lab, people(), proxies, "--pir", "ldc").stderr


def test_a_table_is_served_only_once_whole_and_takes_no_writes(lab, owner):
    daemons, reader = lab.daemons(2), lab.client()
    proxy, rows = lab.proxy(daemons[1]), people()

    def before_prepare(request):
        if request.HasField("prepare"):
            lab.connect(daemons[1]).call(request.memory, get_status={}, code=wire.CODE_NOT_FOUND)
            return HANG_UP

    proxy.on_request = before_prepare
    publish(lab, rows, [daemons[0], proxy], code=3)
    owner.run("lookup", "t", "k1", code=2)
    proxy.on_request = None
    publish(lab, rows, [daemons[0], proxy])
    owner.run("write", "t", 0, input="x", code=2)

    proxy.on_request = lambda request: HANG_UP if request.HasField("prepare") else None
    publish(lab, people(edition="lost"), code=3)
    check(reader, rows, ["k1"])
    check(owner, rows, ["k1"], table="t")


def test_stale_daemons_are_named_and_a_rollback_is_refused(lab, owner):
    daemons, reader, rows = lab.daemons(3), lab.client(), people(edition="second")
    publish(lab, people(), daemons)
    restores = [save(daemon) for daemon in daemons]
    publish(lab, rows)

    restores[0]()
    assert named(check(reader, rows, ["k1"]), daemons) == [0]
    restores[1]()
    result = lab.client().run("lookup", "t.ismr", "k1", code=3)
    assert named(result.stderr, daemons) == [0, 1] and not result.stdout
    restores[2]()
    shutil.rmtree(reader.home / "cache", ignore_errors=True)
    assert not reader.run("lookup", "t.ismr", "k1", code=4).stdout
    owner.run("lookup", "t", "k1", code=4)
    check(lab.client(), people(), ["k1"])  # One who never saw the second cannot know of it.


def test_a_new_reader_goes_back_one_version_at_most(lab):
    daemons, reader = lab.daemons(3), lab.client()
    publish(lab, people(), daemons)
    restores = [save(daemon) for daemon in daemons]
    publish(lab, people(edition="second"))
    publish(lab, people(edition="third"))
    restores[0]()
    restores[1]()
    assert not reader.run("lookup", "t.ismr", "k1", code=3).stdout
    restores[2]()
    assert not reader.run("lookup", "t.ismr", "k1", code=4).stdout


@pytest.mark.parametrize(
    "count, flags, moment",
    [(2, [], "query"), (1, [], "hint"), (1, [], "read"), (2, ["--symmetric"], "evaluate")],
)
def test_a_lookup_survives_a_new_version(lab, count, flags, moment):
    proxies = [lab.proxy(daemon) for daemon in lab.daemons(count)]
    publish(lab, people() + (ballast(times=3) if moment == "hint" else []), proxies, *flags)
    rows = people(300, "second")

    def interrupt(request):
        if request.HasField(moment):
            proxies[0].on_request = None
            publish(lab, rows, (), *flags)

    proxies[0].on_request = interrupt
    assert check(lab.client(), rows, [f"k{i}" for i in range(0, 300, 4)]) == ""
    assert proxies[0].on_request is None


@pytest.mark.parametrize("count", [2, 3])
def test_a_descriptor_follows_one_moved_replica_and_no_more(lab, owner, count):
    daemons, rows, reader = lab.daemons(count), people(), lab.client()
    publish(lab, rows, daemons)
    newcomers = lab.daemons(2)
    daemons[0].stop()
    owner.run("repair", "t", "--replace", daemons[0].url, newcomers[0].url)
    assert named(check(reader, rows, ["k1"]), daemons + newcomers) == [count]

    daemons[1].stop()
    owner.run("repair", "t", "--replace", daemons[1].url, newcomers[1].url)
    if count == 2:
        reader.run("lookup", "t.ismr", "k1", code=3)
    else:
        assert named(check(reader, rows, ["k1"]), newcomers) == [0]
    check(reader, rows, ["k1"], table=owner.run("share", "t").text)
