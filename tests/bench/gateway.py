"""The S3 gateway, against the commands that it stands beside and against a local directory."""

import hashlib
import random
import re
import shutil
from pathlib import Path

from bench._files import GIB, MIB, levelled, seconds, write_file, write_tree
from harness import Lab, servers
from harness.bench import quick, report
from harness.s3 import UNSIGNED

RUNS = 1 if quick else 3
HOUR = 3600


class Scene:
    """A daemon, the store "main", and a gateway that serves it."""

    def __init__(self, lab):
        self.lab, self.owner, self.daemon = lab, lab.owner, lab.daemon()
        self.owner.run("create", "main", *servers([self.daemon]))
        self.gateway = lab.gateway("main")

    def run(self, *command):
        return self.gateway.run(*command, timeout=HOUR)

    def ismr(self, command, *args):
        self.owner.run(command, "main", *args, timeout=HOUR)

    def renew(self):
        """Gives a new store and a new gateway, so that no run pays for an earlier one."""
        self.gateway.stop()
        self.ismr("destroy")
        self.ismr("create", *servers([self.daemon]))
        self.gateway.start()

    def curl(self, method, key, file, payload=UNSIGNED):
        request = self.gateway.signer.request(method, f"/main/{key}", payload=payload)
        request.headers.pop("content-length", None)
        headers = [word for header in request.headers.items() for word in ("-H", ": ".join(header))]
        direction = "-T" if method == "PUT" else "-o"
        self.run("curl", "-fsS", *headers, direction, file, self.gateway.url + request.target)

    def report_memory(self, name):
        """The most that has been resident at once, since the gateway started."""
        status = Path(f"/proc/{self.gateway.pid}/status").read_text()
        peak = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024
        report(f"gateway memory, {name}", "MiB", peak, "limit", 256, at_most=1)


def large_objects(scene):
    """curl does not sync the file that it writes, so ismr get writes to its standard output, which
    is a file too and is not synced either."""
    source, out, best = scene.lab.directory / "file", scene.lab.directory / "out", {}
    write_file(source, GIB)
    with open(source, "rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()

    def keep(name, work):
        best[name] = max(GIB / levelled(work) / 1e6, best.get(name, 0))

    def download(name, work):
        keep(name, work)
        assert out.stat().st_size == GIB
        out.unlink()

    def ismr_get():
        with open(out, "wb") as file:
            scene.owner.run("get", "main", "file", stdout=file, timeout=HOUR)

    for _ in range(RUNS):
        scene.renew()
        keep("ismr put", lambda: scene.ismr("put", "file"))
        download("ismr get", ismr_get)
        scene.renew()
        keep("signed", lambda: scene.curl("PUT", "file", source, sha256))
        scene.renew()
        keep("PUT", lambda: scene.curl("PUT", "file", source))
        download("GET", lambda: scene.curl("GET", "file", out))
    put = best["ismr put"]
    report("S3 PUT of 1 GiB", "MB/s", best["PUT"], "ismr put", put, at_least=0.8)
    report("S3 PUT of 1 GiB, with a signed hash", "MB/s", best["signed"], "ismr put", put)
    report("S3 GET of 1 GiB", "MB/s", best["GET"], "ismr get", best["ismr get"], at_least=0.8)
    scene.report_memory("PUT and GET of 1 GiB")


def parallel_parts(scene):
    """awscli moves ten parts of 8 MiB at a time."""
    write_file(scene.lab.directory / "file", max(GIB, 9 * MIB))
    scene.renew()
    scene.run("aws", "s3", "cp", "--quiet", "file", "s3://main/file")
    if not quick:  # It is slow to start.
        scene.run("aws", "s3", "cp", "--quiet", "s3://main/file", "out")
        (scene.lab.directory / "out").unlink()
    scene.report_memory("awscli's parts of 1 GiB")
    (scene.lab.directory / "file").unlink()


def small_objects(scene):
    """One curl keeps that many connections busy, with URLs that are signed beforehand."""
    write_file(scene.lab.directory / "small", 4096)

    def rate(clients, count):
        scene.renew()
        gateway = scene.gateway
        keys = random.Random(1).sample(range(1 << 32), count)
        targets = (gateway.signer.presigned("PUT", f"/main/{key:08x}").target for key in keys)
        (scene.lab.directory / "requests").write_text(
            "".join(f'upload-file = small\nurl = "{gateway.url}{target}"\n' for target in targets)
        )
        taken = seconds(lambda: scene.run(
            "curl", "-fsS", "--fail-early", "-H", "Expect:", "--parallel", "--parallel-immediate",
            "--parallel-max", clients, "--config", "requests",
        ))
        assert len(scene.owner.json_lines("ls", "main")) == count
        return count / taken

    one, many = (
        max(rate(clients, count) for _ in range(RUNS))
        for clients, count in ([(1, 8), (16, 48)] if quick else [(1, 1000), (16, 8000)])
    )
    report("S3 PUTs of 4 KiB, 16 clients", "/s", many, "one client", one, at_least=5)


def restic(scene):
    """Both repositories start as copies of one, so that their keys take equally long to open."""
    directory = scene.lab.directory
    write_tree(directory / "tree", 20 if quick else 10_000, 32768)
    noise = random.Random(2)
    for number in range(4):
        # restic stores a repeated block only once, so write_file will not do.
        (directory / f"tree/large{number}").write_bytes(noise.randbytes(GIB // 5))
    scene.run("restic", "init", "--repo", "./new")
    backup, local, served = ["restic", "backup", "--no-cache", "tree"], [], []
    for _ in range(RUNS):
        scene.renew()
        for name in "config", "keys":
            scene.ismr("put", f"new/{name}")
        served.append(levelled(lambda: scene.run(*backup)))
        shutil.copytree(directory / "new", directory / "local")
        local.append(levelled(lambda: scene.run(*backup, "--repo", "./local")))
        shutil.rmtree(directory / "local")
    report("restic backup of 1 GiB", "s", min(served), "a local directory", min(local), at_most=2)


def main():
    with Lab() as lab:
        scene = Scene(lab)
        for measure in large_objects, parallel_parts, small_objects, restic:
            measure(scene)


if __name__ == "__main__":
    main()
