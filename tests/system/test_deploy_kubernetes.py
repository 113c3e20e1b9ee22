"""The pods of deploy/kubernetes-workers.yml, run as processes on loopback with no Kubernetes."""

import base64
import json
import os
import re
import socket
import subprocess
import urllib.request

import pytest
import yaml
from deploy_support import DEPLOY, script

from harness import ISMRD, wait_until
from harness.build import environment

pytestmark = pytest.mark.plain

MANIFESTS = list(yaml.safe_load_all((DEPLOY / "kubernetes-workers.yml").read_text()))
IMAGE = (DEPLOY / "Containerfile").read_text()
ENTRYPOINT = json.loads(re.search(r"^ENTRYPOINT (.*)", IMAGE, re.M)[1])
TEMPLATES = {each["metadata"]["name"]: each["spec"]["template"]
             for each in MANIFESTS if "template" in each.get("spec", {})}


def data_of(objects):
    """The bytes of each key of each ConfigMap and Secret, by the object's kind and name."""
    decoders = {"ConfigMap": str.encode, "Secret": base64.b64decode}
    return {(each["kind"], each["metadata"]["name"]):
            {key: decoders[each["kind"]](value) for key, value in each["data"].items()}
            for each in objects if each["kind"] in decoders}


class Pod:
    """Its mounts lie under `root`, and its ports are free ones. `hosts` replaces addresses."""

    def __init__(self, lab, name, template, data, hosts=None):
        self.lab, self.root, self.data = lab, lab.directory / name, data
        self.spec = TEMPLATES[template]["spec"]
        (self.container,) = self.spec["containers"]
        self.replacements, self.ports = dict(hosts or {}), {}
        for port in self.container["ports"]:
            holder = lab.enter_context(socket.socket())
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", 0))
            self.ports[port["name"]] = free = holder.getsockname()[1]
            self.replacements[f"0.0.0.0:{port['containerPort']}"] = f"127.0.0.1:{free}"
        self._mount()
        for container in self.spec.get("initContainers", []):
            assert self._run(container).wait() == 0, self.log
        self.process = self._run(self.container)

    def _localize(self, text):
        for old, new in self.replacements.items():
            text = text.replace(old, new)
        assert "0.0.0.0" not in text
        return text

    def _mount(self):
        mounts = {mount["name"]: mount["mountPath"] for mount in self.container["volumeMounts"]}
        for path in mounts.values():
            self.replacements[path] = f"{self.root}{path}"
            os.makedirs(f"{self.root}{path}")
        for volume in self.spec["volumes"]:
            files = {}
            if "secret" in volume:
                files = self.data["Secret", volume["secret"]["secretName"]]
            elif "configMap" in volume:
                files = {name: self._localize(text.decode()).encode() for name, text
                         in self.data["ConfigMap", volume["configMap"]["name"]].items()}
            for name, content in files.items():
                (self.root / mounts[volume["name"]][1:] / name).write_bytes(content)

    def _run(self, container):
        env = {"PATH": f"{ISMRD.parent}:/usr/sbin:{os.environ['PATH']}", "no_proxy": "*"}
        for source in container.get("envFrom", []):
            ((kind, reference),) = source.items()
            kind = {"configMapRef": "ConfigMap", "secretRef": "Secret"}[kind]
            env |= {key: text.decode() for key, text in self.data[kind, reference["name"]].items()}
        words = container.get("command", ENTRYPOINT) + container.get("args", [])
        words = [re.sub(r"\$\((\w+)\)", lambda name: env[name[1]], word) for word in words]
        with open(self.root / "log", "ab") as log:
            process = subprocess.Popen([self._localize(word) for word in words], stdout=log,
                                       stderr=log, stdin=subprocess.DEVNULL, env=environment(env))
        self.lab.callback(process.wait)
        self.lab.callback(process.kill)
        return process

    @property
    def log(self):
        return (self.root / "log").read_text()

    def get(self, port, path):
        """The page, or None if it is not to be had yet."""
        assert self.process.poll() is None, self.log
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"http://127.0.0.1:{self.ports[port]}{path}") as reply:
                return reply.read().decode()
        except OSError:
            return None

    def passes_its_probes(self):
        probes = [value["httpGet"] for key, value in self.container.items() if "Probe" in key]
        return len(probes) > 1 and all(self.get(probe["port"], probe["path"]) for probe in probes)

    def metric(self, name):
        return int(re.search(rf"^ismrd_{name} (\d+)$", self.get("metrics", "/metrics"), re.M)[1])


def test_the_pods_work_together_with_the_secrets_of_the_script(lab, owner, any_bucket):
    secrets = script(lab, "kubernetes-secrets", owner.key, env=any_bucket.env).stdout
    assert not list((lab.directory / "tmp").iterdir())
    data = data_of([*MANIFESTS, *yaml.safe_load_all(secrets)])
    settings = data["ConfigMap", "ismr-settings"]
    for name, value in ("STORAGE", any_bucket.url("k")), ("AWS_ENDPOINT_URL", any_bucket.endpoint):
        assert name in settings
        settings[name] = value.encode()

    broker = Pod(lab, "broker", "ismr-broker", data)
    wait_until(broker.passes_its_probes)
    hosts = {"ismr-broker:4222": f"localhost:{broker.ports['nats']}"}
    workers = [Pod(lab, f"worker{i}", "ismr-worker", data, hosts) for i in range(2)]
    wait_until(lambda: all(worker.passes_its_probes() for worker in workers))
    daemon = Pod(lab, "daemon", "ismr-daemon", data, hosts)
    wait_until(daemon.passes_its_probes)
    wait_until(lambda: daemon.metric("workers") == 2)
    assert daemon.metric("workers_listed") == 1

    content = os.urandom(2_000_000)
    owner.run("create", "s", "--server", re.search("^ismr://.*", daemon.log, re.M)[0])
    owner.run("put", "s", "-", "--as", "f", input=content)
    owner.run("rotate", "s")
    assert owner.run("get", "s", "f").stdout == content
    assert sum(worker.metric("rotated_bytes_total") for worker in workers) > len(content)
    assert "Violation" not in broker.log


def test_services_and_policies_name_pods_and_ports_that_exist():
    def chosen(labels):
        return [template for template in TEMPLATES.values()
                if labels.items() <= template["metadata"]["labels"].items()]

    def ports(template):
        return {port["name"]: port["containerPort"]
                for port in template["spec"]["containers"][0]["ports"]}

    services = [each["spec"] for each in MANIFESTS if each["kind"] == "Service"]
    assert len(services) == 2
    for service in services:
        (template,), (port,) = chosen(service["selector"]), service["ports"]
        assert ports(template)[port["targetPort"]] == port["port"]

    policies = {each["metadata"]["name"]: each["spec"]
                for each in MANIFESTS if each["kind"] == "NetworkPolicy"}
    broker, others = policies["ismr-broker"], policies["ismr-daemon-and-workers"]
    (way_in,), way_out = broker["ingress"], others["egress"][0]
    nats = [{"port": ports(TEMPLATES["ismr-broker"])["nats"]}]
    assert way_in["ports"] == way_out["ports"] == nats
    assert chosen(way_out["to"][0]["podSelector"]["matchLabels"]) == [TEMPLATES["ismr-broker"]]
    callers = chosen(way_in["from"][0]["podSelector"]["matchLabels"])
    for name in "ismr-daemon", "ismr-worker":
        assert TEMPLATES[name] in callers
        admitted = {port["port"] for rule in others["ingress"] for port in rule["ports"]}
        assert set(ports(TEMPLATES[name]).values()) <= admitted


@pytest.mark.parametrize("key, env, complaint", [
    ("someone", {}, "is not a key"),
    ("a" * 52, {"AWS_SECRET_ACCESS_KEY": None}, "set AWS_ACCESS_KEY_ID and"),
    ("a" * 52, {"WORKER_ACCESS_KEY_ID": "w"}, "set both"),
])
def test_the_script_prints_no_secrets_after_a_mistake(lab, key, env, complaint):
    env = {"AWS_ACCESS_KEY_ID": "a", "AWS_SECRET_ACCESS_KEY": "s", **env}
    done = script(lab, "kubernetes-secrets", key, env=env, code=1)
    assert complaint in done.stderr and not done.stdout
