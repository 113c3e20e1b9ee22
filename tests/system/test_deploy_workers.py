"""deploy/cluster with buckets, brokers and workers, and the alerts on them."""

import os
import re
import shutil
import signal
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from deploy_support import DEPLOY, processes_under, running_cluster

from harness import wait_until
from harness.memory import metric, scrape
from harness.s3_servers import minio_program
from harness.workers import Crew

pytestmark = pytest.mark.plain

ALERTS = DEPLOY / "prometheus/alerts.yml"
METRICS = ["--metrics", "127.0.0.1:0"]
CONTENT = os.urandom(2_000_000)


@pytest.fixture
def state(lab):
    return lab.directory / "a cluster"


def without_minio():
    path = [folder for folder in os.get_exec_path() if not Path(folder, "minio").exists()]
    return {"ISMR_MINIO": None, "PATH": os.pathsep.join(path)}


@pytest.fixture
def cluster(lab, request):
    """On MinIO if there is one, unless the parameter is "ceph"."""
    kind = getattr(request, "param", None)
    if kind == "minio" and not minio_program():
        pytest.skip("MinIO is absent; see tests/install-minio")
    env = without_minio() if kind == "ceph" else {"ISMR_MINIO": minio_program()}
    with running_cluster(lab, env) as run:
        yield run


def figure(state, server, name):
    return metric(SimpleNamespace(log=(state / f"{server}.log").read_text()), name)


@pytest.mark.parametrize("cluster", ["minio", "ceph"], indirect=True)
def test_workers_have_joined_and_the_bucket_keeps_its_data_until_erased(owner, cluster, state):
    flags = cluster("up", "1", "--workers", "2", *METRICS).stdout
    assert figure(state, 1, "workers") == 2
    owner.run("create", "s", *flags.split())
    owner.run("put", "s", "-", "--as", "f", input=CONTENT)
    owner.run("rotate", "s")
    assert sum(figure(state, f"1-worker-{i}", "rotated_bytes_total") for i in (1, 2)) > len(CONTENT)
    assert cluster("status").stdout == flags

    secrets = [(state / "s3.env").read_text().split("=")[-1].strip(),
               (state / "1-broker.login").read_text().strip()]
    assert min(map(len, secrets)) >= 32
    arguments = "\n".join(processes_under(state))
    assert "nats-server" in arguments and not any(secret in arguments for secret in secrets)
    assert [path.name for path in state.iterdir() if path.stat().st_mode & 0o077] == []

    cluster("down")
    assert not processes_under(state)
    down = cluster("status", code=1).stderr
    assert all(f"{name} is down" in down for name in ["daemon 1", "1-broker", "1-worker-2"])
    assert re.search("(minio|ceph-osd) is down", down)

    shutil.rmtree(state / "1/cache")
    assert cluster("up", "1", *METRICS).stdout == flags
    assert figure(state, 1, "workers") == 2
    assert owner.run("get", "s", "f").stdout == CONTENT

    cluster("down", "--erase")
    assert not list(state.iterdir())


def test_daemons_move_to_buckets_of_their_own_and_workers_come_and_go(owner, cluster, state):
    flags = cluster("up", "2").stdout
    owner.run("create", "s", *flags.split())
    owner.run("put", "s", "-", "--as", "f", input=CONTENT)
    assert list(state.glob("?/memories/*/*.segment"))

    assert cluster("up", "2", "--workers=0", *METRICS).stdout == flags
    assert not list(state.glob("?/memories/*/*.segment"))
    daemons = "\n".join(processes_under(state))
    assert len(set(re.findall(r"s3://([^/]+)", daemons))) == 2
    assert len(set(re.findall(r"nats://(\S+)", daemons))) == 2

    cluster("up", "2", "--workers", "2")
    assert owner.run("get", "s", "f", "--private").stdout == CONTENT
    cluster("up", "1", "--workers", "1")
    assert not list(state.glob("1-worker-2*"))
    wait_until(lambda: [figure(state, i, "workers_listed") for i in (1, 2)] == [1, 2])

    os.kill(int((state / "2-worker-1.pid").read_text()), signal.SIGKILL)
    wait_until(lambda: not any("2-worker-1" in line for line in processes_under(state)))
    status = cluster("status", code=1)
    assert status.stdout == flags and status.stderr.startswith("2-worker-1 is down")
    cluster("up", "2")
    assert figure(state, "2-worker-1", "joined") == 1


def test_an_s3_server_that_will_not_start_is_reported_and_keeps_its_place(cluster):
    def refusal(env):
        return cluster("up", "1", "--workers", "1", env=env, code=1).stderr

    assert "/absent, which is no program" in refusal({"ISMR_MINIO": "/absent"})
    assert "minio did not start" in refusal({"ISMR_MINIO": "false"})
    assert "holds MinIO's data" in refusal(without_minio())


def test_the_alerts_use_metrics_that_exist(lab):
    crew = Crew(lab)
    pages = scrape(crew.daemon) + scrape(crew.worker())
    used = set(re.findall(r"ismrd_\w+", ALERTS.read_text()))
    assert len(used) > 15 and used <= set(re.findall(r"# TYPE (\w+)", pages))


def test_each_alert_fires_when_it_should():
    if not shutil.which("promtool"):
        pytest.skip("promtool, of the package prometheus, is not installed")
    cases = ALERTS.with_name("alerts-test.yml")
    subprocess.run(["promtool", "check", "rules", "--lint-fatal", ALERTS], check=True)
    subprocess.run(["promtool", "test", "rules", cases], check=True)
    groups = yaml.safe_load(ALERTS.read_text())["groups"]
    names = {rule["alert"] for group in groups for rule in group["rules"]}
    assert names == set(re.findall(r'alertname="(\w+)"', cases.read_text()))
