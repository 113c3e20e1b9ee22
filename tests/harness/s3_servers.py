"""Real S3 servers on loopback: MinIO, and Ceph with its objects in memory."""

import contextlib
import http.client
import os
import shutil
import socket
import subprocess
import tempfile
import uuid
from pathlib import Path

from .build import BUILD
from .daemon import wait_until

HOST = "127.0.0.1"
ACCESS_KEY, SECRET_KEY = "ISMRBUCKETACCESSKEY", "a/bucket+secret/of/no/value/0123456789ab"
PATIENCE = 180


def minio_program():
    """$ISMR_MINIO, minio on the path, or what tests/install-minio installed. None without any."""
    return (os.environ.get("ISMR_MINIO") or shutil.which("minio")
            or shutil.which(BUILD / "minio/bin/minio"))


class S3Server(contextlib.ExitStack):
    """A subclass has `_launch`. Its processes die with the thread that called `start`, so that not
    even a run that is killed leaves them behind."""

    def start(self):
        """Returns once `port` answers."""
        self.directory = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="ismr-s3-")))
        self._processes = []
        self.port = self._reserve_port()
        self._launch()
        return self

    def _reserve_port(self):
        # A socket that is bound but not listening keeps other tests off the port.
        holder = self.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, 0))
        return holder.getsockname()[1]

    def _spawn(self, *command, env=()):
        with open(self.directory / "log", "ab") as log:
            process = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *map(str, command)], cwd=self.directory,
                env={"PATH": "/usr/bin:/bin", "HOME": str(self.directory), **dict(env)},
                stdin=subprocess.DEVNULL, stdout=log, stderr=log,
            )
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def _serve(self, *command, **options):
        self._processes.append(self._spawn(*command, **options))

    def _run(self, *command):
        process = self._spawn(*command)
        self._await(lambda: process.poll() is not None)
        if process.returncode:
            self._fail(process)

    def _fail(self, process):
        log = (self.directory / "log").read_text(errors="replace")[-4000:]
        raise RuntimeError(f"{process.args[3:]} ended with {process.returncode}:\n{log}")

    def _await(self, condition):
        def holds():
            for process in self._processes:
                if process.poll() is not None:
                    self._fail(process)
            return condition()

        wait_until(holds, PATIENCE)

    def _answers(self, path):
        connection = http.client.HTTPConnection(HOST, self.port, timeout=PATIENCE)
        with contextlib.closing(connection), contextlib.suppress(OSError):
            connection.request("GET", path)
            return connection.getresponse().status == 200


class Minio(S3Server):
    def _launch(self):
        self._serve(
            minio_program(), "server", "--quiet", "--address", f"{HOST}:{self.port}",
            self.directory / "data",
            env={"MINIO_ROOT_USER": ACCESS_KEY, "MINIO_ROOT_PASSWORD": SECRET_KEY,
                 "MINIO_UPDATE": "off", "MINIO_BROWSER": "off", "MINIO_CALLHOME_ENABLE": "off",
                 # By default it admits as many requests as it guesses that free memory allows.
                 "MINIO_API_REQUESTS_MAX": "1000"},
        )
        self._await(lambda: self._answers("/minio/health/cluster"))


_CEPH_CONF = """\
[global]
fsid = {fsid}
mon host = {monitor}
public addr = {host}
cluster addr = {host}
ms bind msgr1 = false
ms mon client mode = crc
ms async op threads = 1
auth cluster required = none
auth service required = none
auth client required = none
keyring = /dev/null
run dir = {directory}
crash dir = {directory}
admin socket =
log file = {directory}/log
mon cluster log file = /dev/null
mon data = {directory}/mon
mon data avail crit = 0
paxos propose interval = 0.01
paxos min wait = 0.001
osd data = {directory}/osd
osd objectstore = memstore
memstore device bytes = {capacity}
osd pool default size = 1
osd pool default pg num = 1
osd pool default pg autoscale mode = off
osd crush chooseleaf type = 0
osd op num shards = 1
osd heartbeat grace = 3600
rgw data = {directory}
rgw frontends = beast endpoint={host}:{port}
rgw thread pool size = 32
rgw num control oids = 1
rgw override bucket index max shards = 1
rgw dynamic resharding = false
rgw enable lc threads = false
rgw run sync thread = false
rgw enable apis = s3
rgw user max buckets = 0
rgw lc max objs = 1
rgw data log num shards = 1
# Deleted objects give their memory back within seconds, rather than hours.
rgw gc max objs = 1
rgw gc obj min wait = 5
rgw gc processor period = 5
"""


class Ceph(S3Server):
    """One monitor, one storage daemon and the S3 gateway, none of which needs root."""

    def _launch(self):
        fsid, monitor = uuid.uuid4(), f"[v2:{HOST}:{self._reserve_port()}]"
        conf, monmap = self.directory / "ceph.conf", self.directory / "monmap"
        conf.write_text(_CEPH_CONF.format(
            fsid=fsid, monitor=monitor, host=HOST, port=self.port, directory=self.directory,
            capacity=64 << 30,
        ))
        (self.directory / "osd").mkdir()
        self._run("monmaptool", "-c", conf, "--create", "--fsid", fsid, "--addv", "a", monitor,
                  monmap)
        self._run("ceph-mon", "-c", conf, "-i", "a", "--mkfs", "--monmap", monmap)
        self._serve("ceph-mon", "-c", conf, "-i", "a", "-f")
        osd = ["ceph-osd", "-c", conf, "-i", 0, "--osd-uuid", uuid.uuid4(), "--no-mon-config"]
        self._run(*osd, "--mkfs")
        self._run("ceph", "-c", conf, "osd", "new", osd[-2])
        self._serve(*osd, "-f")
        self._run("radosgw-admin", "-c", conf, "user", "create", "--uid", "ismr", "--display-name",
                  "ismr", "--access-key", ACCESS_KEY, "--secret-key", SECRET_KEY)
        self._serve("radosgw", "-c", conf, "-f")
        self._await(lambda: self._answers("/"))


SERVERS = {"minio": Minio, "ceph": Ceph}
