"""One real `ismr serve`, and the clients that use it."""

import contextlib
import functools
import os
import signal
import subprocess

from .s3 import Exchange, Signer
from .server import PATIENCE, Server

ACCESS_KEY, SECRET_KEY = "ISMRTESTACCESSKEY", "a/test+secret/of/no/value/0123456789abcd"
CREDENTIALS = {"ISMR_S3_ACCESS_KEY": ACCESS_KEY, "ISMR_S3_SECRET_KEY": SECRET_KEY}
REGION = "us-east-1"


@functools.cache
def _boto3_session():
    """It knows nothing of the user's own profiles. Loading it is slow, so that waits until now."""
    import boto3
    import botocore.session

    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    fixed = {"profile": None, "config_file": os.devnull, "credentials_file": os.devnull}
    core = botocore.session.Session({name: (None, None, to, None) for name, to in fixed.items()})
    return boto3.Session(ACCESS_KEY, SECRET_KEY, region_name=REGION, botocore_session=core)


def s3_client(url, verify=None, attempts=1, keys=(ACCESS_KEY, SECRET_KEY), **config):
    from botocore.config import Config

    settings = dict(
        signature_version="s3v4", s3={"addressing_style": "path"}, proxies={},
        retries={"mode": "standard", "total_max_attempts": attempts},
        max_pool_connections=16, read_timeout=PATIENCE,
    )
    return _boto3_session().client(
        "s3", endpoint_url=url, verify=verify, config=Config(**settings | config),
        aws_access_key_id=keys[0], aws_secret_access_key=keys[1],
    )


class Gateway(Server):
    """Serves `stores` from the home of `owner`. It runs in `directory`, which holds its temporary
    files too. `flags` and `env` may be changed between starts."""

    def __init__(self, owner, directory, stores, flags=(), env=None, host="127.0.0.1"):
        super().__init__("ismr serve", directory, host)
        self.owner, self.directory, self.stores = owner, directory, list(stores)
        self.flags, self.env = list(flags), dict(env or {})
        self.clients_home = directory.with_name(directory.name + "-clients")
        self._exchanges = []
        directory.mkdir()
        self.clients_home.mkdir()

    def start(self):
        """Returns once it is ready. Later starts keep the port, and so the URL."""
        assert self.process is None, "it is already running"
        env = {**CREDENTIALS, "HOME": self.directory, "TMPDIR": self.directory, **self.env}
        with open(self.log_path, "ab") as log:
            self.process = self.owner.spawn(
                "serve", *self.stores, "--s3", self.address, *self.flags,
                env=env, cwd=self.directory, stdin=subprocess.DEVNULL, stderr=log,
            )
        ready = self._await_ready(r"(https?://.+:(\d+))\n")
        self.url, self.port = ready[1], int(ready[2])
        return self

    def stop(self, number=signal.SIGTERM):
        self._end(number, 0)

    def boto3(self, url=None, verify=None, attempts=1, **config):
        """A new client, which by default never retries."""
        return s3_client(url or self.url, verify, attempts, **config)

    @functools.cached_property
    def s3(self):
        return self.boto3()

    @property
    def signer(self):
        return Signer(self.address, ACCESS_KEY, SECRET_KEY)

    def connect(self, **options):
        """An Exchange, which stays open until `hang_up` or the end."""
        self._exchanges.append(Exchange(self.host, self.port, **options))
        return self._exchanges[-1]

    def hang_up(self):
        while self._exchanges:
            self._exchanges.pop().close()

    def send(self, request):
        with contextlib.closing(Exchange(self.host, self.port)) as exchange:
            return exchange.begin(request).receive()

    def call(self, *args, **options):
        """Signs and sends. The arguments are those of Signer.request."""
        return self.send(self.signer.request(*args, **options))

    def environment(self, url=None):
        """The whole environment of a real client. rclone calls the gateway `ismr:`."""
        return {
            "PATH": "/usr/bin:/bin",
            "LC_ALL": "C.UTF-8",
            "HOME": str(self.clients_home),
            "TMPDIR": str(self.clients_home),
            "AWS_ACCESS_KEY_ID": ACCESS_KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
            "AWS_DEFAULT_REGION": REGION,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_PAGER": "",
            "RCLONE_CONFIG": os.devnull,
            "RCLONE_CONFIG_ISMR_TYPE": "s3",
            "RCLONE_CONFIG_ISMR_PROVIDER": "Other",
            "RCLONE_CONFIG_ISMR_ENDPOINT": url or self.url,
            "RCLONE_CONFIG_ISMR_ACCESS_KEY_ID": ACCESS_KEY,
            "RCLONE_CONFIG_ISMR_SECRET_ACCESS_KEY": SECRET_KEY,
            "RESTIC_PASSWORD": "of no value",
            "RESTIC_REPOSITORY": f"s3:{url or self.url}/{self.stores[0]}",
        }

    def run(self, program, *args, url=None, timeout=120):
        """Runs Debian's aws, curl, rclone or restic beside the gateway's directory, and returns its
        output. restic's repository is the first store. `url` names a relay to go through."""
        endpoint = ["--endpoint-url", url or self.url] if program == "aws" else []
        command = [f"/usr/bin/{program}", *endpoint, *map(str, args)]
        result = subprocess.run(
            command, env=self.environment(url), cwd=self.directory.parent,
            stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout,
        )
        if result.returncode:
            said = (result.stdout[-2000:] + result.stderr[-4000:]).decode(errors="replace")
            raise AssertionError(f"{command} gave {result.returncode}:\n{said}")
        return result.stdout

    def close(self):
        self.hang_up()  # It would wait for their requests.
        super().close()
