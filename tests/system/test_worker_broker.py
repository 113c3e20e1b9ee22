"""The connection to the broker: TLS, credentials, flags, and what the log says of refusals."""

import base64
import binascii
import json
import re
import subprocess

import pytest

from harness import ISMRD, Identity, wait_until
from harness.build import environment, require_no_report
from harness.certificates import write_certificate
from harness.memory import metric
from harness.workers import Crew
from worker_support import SMALL, Table, growth

OPERATOR, ACCOUNT, USER, SEED = 14 << 3, 0, 20 << 3, 18 << 3
PASSWORD = 'a "quoted" \\ pass:wörd'


def nkey(prefix, key):
    raw = bytes(prefix) + key
    crc = binascii.crc_hqx(raw, 0).to_bytes(2, "little")
    return base64.b32encode(raw + crc).decode().rstrip("=")


class Keys:
    """An nkey of that role."""

    def __init__(self, role):
        self._identity = Identity()
        self.public = nkey([role], self._identity.key)
        self.seed = nkey([SEED | role >> 5, role << 3 & 255], self._identity.seed)

    def vouch(self, subject, kind, **claims):
        """A JWT."""
        def encode(data):
            return base64.urlsafe_b64encode(data).decode().rstrip("=")

        body = {"iss": self.public, "sub": subject.public, "iat": 1, "jti": "id", "name": kind,
                "nats": {"type": kind, "version": 2, **claims}}
        parts = {"typ": "JWT", "alg": "ed25519-nkey"}, body
        text = ".".join(encode(json.dumps(part).encode()) for part in parts)
        return f"{text}.{encode(self._identity.private_key.sign(text.encode()))}"


# Each of these gives a broker's settings, a file that it takes, and one that it refuses.
def by_token():
    return {"authorization": {"token": "right-s3cret"}}, "right-s3cret\n", "wrong-s3cret\n"


def by_password():
    settings = {"authorization": {"user": "ismr-user", "password": PASSWORD}}
    return settings, f"ismr-user:{PASSWORD}\n", "ismr-user:wrong-s3cret\n"


def by_nkey():
    user = Keys(USER)
    return {"authorization": {"users": [{"nkey": user.public}]}}, user.seed, Keys(USER).seed


def by_jwt():
    operator, account, user = Keys(OPERATOR), Keys(ACCOUNT), Keys(USER)
    unlimited = dict.fromkeys(["subs", "data", "payload"], -1)
    settings = {
        "operator": operator.vouch(operator, "operator"),
        "resolver": "MEMORY",
        "resolver_preload": {
            account.public: operator.vouch(account, "account", limits={**unlimited, "conn": -1})
        },
    }

    def creds(seed):
        return (f"-----BEGIN NATS USER JWT-----\n{account.vouch(user, 'user', **unlimited)}\n"
                "------END NATS USER JWT------\n\n*** IMPORTANT ***\nKeep this secret.\n\n"
                f"-----BEGIN USER NKEY SEED-----\n{seed}\n------END USER NKEY SEED------\n")

    return settings, creds(user.seed), creds(Keys(USER).seed)


@pytest.fixture
def probe(lab, any_bucket):
    """Starts a daemon with that --nats."""
    def start(url, *flags, **options):
        return lab.daemon("--metrics", "127.0.0.1:0", "--nats", url, *flags, allow=[],
                          bucket=any_bucket, **options)

    return start


def connects(daemon):
    wait_until(lambda: metric(daemon, "broker_connected") == 1)


def is_refused(daemon, reason):
    wait_until(lambda: re.search(f"cannot use the broker.*{reason}", daemon.log))
    assert metric(daemon, "broker_connected") == 0 and "connected to" not in daemon.log


@pytest.mark.parametrize("method", [by_token, by_password, by_nkey, by_jwt])
def test_each_kind_of_credential(lab, probe, method):
    settings, right, wrong = method()
    broker = lab.broker(**settings)
    (lab.directory / "right").write_text(right, encoding="utf-16", newline="\r\n")
    (lab.directory / "wrong").write_text(wrong)
    member = probe(broker.url, "--nats-credentials", lab.directory / "right")
    impostor = probe(broker.url, "--nats-credentials", lab.directory / "wrong")
    connects(member)
    is_refused(impostor, "Authorization Violation.*--nats-credentials")
    for secret in re.findall(r"\w*-s3cret|quoted|\w{50,}", right + wrong):
        assert secret not in member.log + impostor.log


def test_workers_serve_over_mutual_tls_with_credentials(lab):
    server = write_certificate(lab.directory / "server")
    client = write_certificate(lab.directory / "client")
    settings, right, _ = by_nkey()
    (lab.directory / "seed").write_text(right)
    broker = lab.broker(certificate=server, client_ca=client[0], max_payload=65536, **settings)
    flags = ["--nats-ca", server[0], "--nats-cert", client[0], "--nats-key", client[1],
             "--nats-credentials", lab.directory / "seed"]
    crew = Crew(lab, *SMALL, *flags, broker=broker)
    crew.hire(1, *flags)
    table = Table(crew, 20)  # Its answer is larger than a message.
    assert growth(crew, "scanned_bytes_total", table.check) == (0, [table.size])


@pytest.mark.plain
def test_the_brokers_certificate_is_verified(lab, probe):
    server = write_certificate(lab.directory / "server")
    named = write_certificate(lab.directory / "named", "localhost")
    by_address, by_name = lab.broker(certificate=server), lab.broker(certificate=named)
    system = {"SSL_CERT_FILE": server[0]}

    def as_localhost(broker):
        return f"tls://localhost:{broker.port}"

    connects(probe(by_address.url, env=system))
    connects(probe(as_localhost(by_name), "--nats-ca", named[0]))
    is_refused(probe(by_address.url), "self-signed certificate")
    # --nats-ca takes the place of the system's authorities.
    is_refused(probe(by_address.url, "--nats-ca", named[0], env=system), "self-signed certificate")
    is_refused(probe(by_name.url, "--nats-ca", named[0]), "IP address mismatch")
    is_refused(probe(as_localhost(by_address), "--nats-ca", server[0]), "hostname mismatch")


def test_tls_never_falls_back_to_plain_text(lab, probe):
    server = write_certificate(lab.directory / "server")
    tap = lab.tap(lab.broker())
    (lab.directory / "token").write_text("s3cret")
    flags = "--nats-ca", server[0], "--nats-credentials", lab.directory / "token"
    is_refused(probe(tap.url, *flags), "does not require TLS")
    is_refused(probe(tap.url.replace("nats:", "tls:"), *flags[2:]), "does not require TLS")
    assert b"INFO" in tap.traffic and b"s3cret" not in tap.traffic


@pytest.mark.plain
def test_a_broker_can_refuse_the_daemons_certificate(lab, probe):
    server, client, other = (write_certificate(lab.directory / name) for name in "sco")
    broker = lab.broker(certificate=server, client_ca=client[0])
    is_refused(probe(broker.url, "--nats-ca", server[0]), "--nats-cert")
    flags = "--nats-ca", server[0], "--nats-cert", other[0], "--nats-key", other[1]
    is_refused(probe(broker.url, *flags), "--nats-cert")


def test_an_unfit_broker_is_named_once_and_used_when_it_is_mended(lab, probe):
    broker = lab.broker(max_payload=65535)
    tap = lab.tap(broker)
    daemon = probe(tap.url)
    is_refused(daemon, "max_payload is 65535; raise that to 65536")
    wait_until(lambda: tap.connections >= 3)
    assert daemon.log.count("max_payload") == 1

    barred = {"user": "anyone", "permissions": {"subscribe": {"deny": "ismr.>"}}}
    broker.settings = {"authorization": {"users": [barred]}, "no_auth_user": "anyone"}
    broker.restart()
    is_refused(daemon, "Permissions Violation.*allow the subjects")
    broker.settings = {}
    broker.restart()
    connects(daemon)


def test_any_of_several_brokers_will_do(lab, probe):
    first, second = lab.broker(start=False), lab.broker()
    daemon = probe(f"{first.url},{second.url}")
    wait_until(lambda: f"connected to the broker at {second.address}" in daemon.log)
    first.start()
    second.kill()
    wait_until(lambda: f"connected to the broker at {first.address}" in daemon.log)
    assert f"lost the broker at {second.address}" in daemon.log


def test_a_daemon_stops_while_its_broker_is_frozen(lab, probe):
    broker = lab.broker()
    connects(connected := probe(broker.url))
    broker.freeze()
    connecting = probe(broker.url)
    for daemon in connected, connecting:
        daemon.stop()
        assert daemon.log.endswith("stopped\n")


def test_only_a_daemon_with_a_broker_loads_the_library(lab, probe):
    def has_library(daemon):
        # A daemon's /proc is closed to all but root, so the dynamic linker is asked.
        return any("libnats" in path.read_text() for path in lab.directory.glob(f"ld.{daemon.pid}"))

    trace = {"LD_DEBUG": "files", "LD_DEBUG_OUTPUT": lab.directory / "ld"}
    connects(daemon := probe(lab.broker().url, env=trace))
    assert has_library(daemon) and not has_library(lab.daemon(allow=[], env=trace))


BAD_FLAGS = [
    (["--nats", "127.0.0.1:PORT"], "is not nats://HOST:PORT"),
    (["--nats", "nats://me:s3cret@127.0.0.1:PORT"], "give --nats-credentials"),
    (["--nats-credentials", "absent"], "--nats-credentials: .*absent"),
    (["--nats-credentials", "two"], "two must be a .creds file, or one line"),
    (["--nats-ca", "absent"], "--nats-ca: cannot read absent"),
    (["--nats-ca", "two"], "two holds no certificates"),
    (["--nats-cert", "a/cert.pem"], "--nats-cert needs --nats-key"),
    (["--nats-cert", "a/cert.pem", "--nats-key", "b/key.pem"], "a certificate and its own key"),
    (["--worker", "--nats-ca", "two"], "two holds no certificates"),
    (["--worker", "--listen", "127.0.0.1:0"], "not for a --worker"),
]


def test_bad_flags_are_refused_at_the_start(lab, any_bucket):
    broker = lab.broker(start=False)
    write_certificate(lab.directory / "a"), write_certificate(lab.directory / "b")
    (lab.directory / "two").write_text("me\ns3cret\n")
    storage, nats = ["--storage", any_bucket.url("p")], ["--nats", broker.url]
    cases = [(storage + nats + flags, reason) for flags, reason in BAD_FLAGS]
    cases += [(nats, "--nats needs --storage"), (storage + ["--worker"], "--worker needs --nats")]
    for flags, reason in cases:
        flags = [flag.replace("PORT", str(broker.port)) for flag in flags]
        role = ["--data=w"] if "--worker" in flags else ["--data=d", "--listen=127.0.0.1:0"]
        result = subprocess.run([ISMRD, *role, *flags], cwd=lab.directory, capture_output=True,
                                env=environment(any_bucket.env), text=True, timeout=60)
        require_no_report("ismrd", result.stderr)
        assert (result.returncode, result.stdout) == (2, ""), flags
        assert re.search(reason, result.stderr) and "s3cret" not in result.stderr
