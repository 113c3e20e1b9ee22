"""Whole commands on a store whose segments are in a bucket, against rclone on the same server."""

import os
import shutil
import subprocess

from bench._files import GIB, MIB, computing, copy, levelled, write_file
from harness import Lab, servers
from harness.bench import quick, report
from harness.buckets import cheapest_kind
from harness.memory import metric

RUNS = 1 if quick else 3
SEGMENT = 32 * MIB


def requests_of(daemon):
    return metric(daemon, "bucket_requests_total") if "--storage" in daemon.flags else 0


def with_ismr(lab, daemon):
    """The seconds and the requests of each command, and the bytes that were stored."""
    owner, taken, requests = lab.owner, {}, {}
    owner.run("create", "s", *servers([daemon]))
    for command, *words in ["put", "file"], ["get", "file", "-o", "out"], ["rotate"]:
        daemon.restart()  # That empties its cache.
        before = requests_of(daemon)
        taken[command] = levelled(lambda: owner.run(command, "s", *words, timeout=3600))
        requests[command] = requests_of(daemon) - before
    stored = owner.json("status", "s")["stored_bytes"]
    (lab.directory / "out").unlink()
    owner.run("destroy", "s")
    return taken, requests, stored


def with_rclone(lab, bucket, size):
    """Seconds to send that many bytes, in files of a segment's size, and to fetch them."""
    folder, remote = lab.directory / "pieces", f"bucket:{bucket.name}/rclone"
    env = {**bucket.env, "RCLONE_CONFIG": os.devnull, "RCLONE_CONFIG_BUCKET_TYPE": "s3",
           "RCLONE_CONFIG_BUCKET_PROVIDER": bucket.kind.title(),
           "RCLONE_CONFIG_BUCKET_ENDPOINT": bucket.endpoint,
           "RCLONE_CONFIG_BUCKET_ACCESS_KEY_ID": bucket.env["AWS_ACCESS_KEY_ID"],
           "RCLONE_CONFIG_BUCKET_SECRET_ACCESS_KEY": bucket.env["AWS_SECRET_ACCESS_KEY"]}

    def transfer(source, target):
        command = ["/usr/bin/rclone", "copy", "--s3-no-check-bucket", source, target]
        taken = levelled(lambda: subprocess.run(command, env=env, check=True))
        assert sum(path.stat().st_size for path in folder.iterdir()) == size
        shutil.rmtree(folder)
        return taken

    folder.mkdir()
    for start in range(0, size, SEGMENT):
        write_file(folder / str(start), min(SEGMENT, size - start))
    up, down = transfer(folder, remote), transfer(remote, folder)
    for key in bucket.objects("rclone/"):
        bucket.delete(key)
    return {"put": up, "get": down, "rotate": down + up}


def local_floor(lab, stored):
    """For each command, the slower of its computing and of a plain copy of what it writes."""
    slots, file = copy(lab, stored)[0], copy(lab, GIB)[0]
    return {command: max(taken, file if command == "get" else slots)
            for command, taken in computing(GIB).items()}


def life_cycle(kind):
    ours, requests, rclone, floor, on_disk = [], [], [], [], []
    with Lab() as lab:
        bucket = lab.bucket(kind)
        daemon = lab.daemon("--metrics", "127.0.0.1:0", bucket=bucket)
        plain = lab.daemon()
        write_file(lab.directory / "file", GIB)
        for _ in range(RUNS):
            taken, asked, stored = with_ismr(lab, daemon)
            ours.append(taken)
            requests.append(asked)
            rclone.append(with_rclone(lab, bucket, stored))
            floor.append(local_floor(lab, stored))
            on_disk.append(with_ismr(lab, plain)[0])

    for command, way in [("put", "up"), ("get", "down"), ("rotate", "down and up")]:
        name = f"{command} 1 GiB on {kind}" + (", cold cache" if command != "put" else "")
        best, *others = (min(run[command] for run in runs) for runs in (ours, rclone, floor))
        faster, slower = sorted(zip(others, [f"rclone, {way}", "the local floor"]))
        report(name, "s", best, slower[1], slower[0], at_most=1.5)
        report(name, "s", best, faster[1], faster[0])
        report(name, "s", best, "a daemon on its disk", min(run[command] for run in on_disk))
        most = max(run[command] for run in requests)
        report(f"{name}: requests", "", most, "limit", 200, at_most=0 if command == "get" else 1)


if __name__ == "__main__":
    for kind in dict.fromkeys([cheapest_kind()] + ([] if quick else ["ceph"])):
        life_cycle(kind)
