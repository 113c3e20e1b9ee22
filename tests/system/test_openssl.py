"""What the machine's OpenSSL, and its configuration, may and may not change."""

import os
import shutil
import ssl
import subprocess

import pytest

from harness import RELEASES, servers

SECTIONS = "openssl_conf = init\n[init]\n"
TLS_DEFAULTS = SECTIONS + "ssl_conf = ssl\n[ssl]\nsystem_default = tls\n[tls]\n"
CONFIGURATIONS = {
    "signatures": TLS_DEFAULTS
    + "SignatureAlgorithms = RSA+SHA256\nClientSignatureAlgorithms = RSA+SHA256\n",
    "protocols": TLS_DEFAULTS + "Protocol = -ALL, TLSv1.2\nMaxProtocol = TLSv1.2\n",
    "strength": TLS_DEFAULTS
    + "CipherString = DEFAULT@SECLEVEL=5\nGroups = P-521\nCiphersuites = TLS_AES_128_CCM_SHA256\n",
    "suite-b": TLS_DEFAULTS + "CipherString = SUITEB192\nVerifyMode = Require\n",
    "providers": SECTIONS + "providers = list\n[list]\nbase = base\n[base]\nactivate = 1\n",
    "properties": SECTIONS + "alg_section = all\n[all]\ndefault_properties = fips=yes\n",
    "random": SECTIONS + "random = source\n[source]\nrandom = absent\n",
}


@pytest.fixture(scope="session")
def hybrid(tmp_path_factory):
    """The environment in which a program runs on an OpenSSL that has X25519MLKEM768."""
    libraries = os.environ.get("ISMR_TEST_OPENSSL")
    if not libraries:
        if not shutil.which("micromamba"):
            pytest.skip("needs micromamba, or OpenSSL 3.5's lib directory in ISMR_TEST_OPENSSL")
        prefix = tmp_path_factory.mktemp("openssl") / "prefix"
        command = ["micromamba", "create", "-qy", "-p", prefix, "-c", "conda-forge", "openssl=3.5"]
        if subprocess.run(command, timeout=600).returncode:
            pytest.skip("micromamba could not install OpenSSL 3.5")
        libraries = prefix / "lib"
    # That directory may hold other libraries, which must not replace the system's.
    alone = tmp_path_factory.mktemp("libraries")
    for name in "libssl.so.3", "libcrypto.so.3":
        (alone / name).symlink_to(os.path.abspath(os.path.join(libraries, name)))
    return {"LD_LIBRARY_PATH": alone}


def system_group():
    return "X25519MLKEM768" if ssl.OPENSSL_VERSION_INFO >= (3, 5) else "X25519"


def groups(client):
    return [server["tls_group"] for server in client.json("status", "s", code=None)["servers"]]


def use_every_algorithm(lab, configuration, env):
    (lab.directory / "openssl.cnf").write_text(configuration)
    # The portable path leaves the most to OpenSSL.
    env = {**env, "OPENSSL_CONF": lab.directory / "openssl.cnf", "ISMR_CPU": "portable"}
    lab.owner.env = env
    lab.owner.run("create", "s", *servers([lab.daemon(env=env)]))
    lab.owner.run("put", "s", "openssl.cnf")
    lab.owner.run("rotate", "s")
    assert lab.owner.run("get", "s", "openssl.cnf", "--pir", "lwe").text == configuration


@pytest.mark.parametrize("name", CONFIGURATIONS)
def test_the_systems_configuration_changes_nothing(lab, name):
    use_every_algorithm(lab, CONFIGURATIONS[name], {})


@pytest.mark.parametrize("name", ["strength", "providers"])
def test_nor_does_it_on_a_newer_openssl(lab, hybrid, name):
    use_every_algorithm(lab, CONFIGURATIONS[name], hybrid)
    assert groups(lab.owner) == ["X25519MLKEM768"]


def test_both_programs_start_beside_a_faulty_configuration(lab, owner):
    faulty = lab.directory / "openssl.cnf"
    faulty.write_text("config_diagnostics = 1\n" + SECTIONS + "no_such_module = x\n")
    owner.env = {"OPENSSL_CONF": faulty}
    owner.run("create", "s", *servers([lab.daemon(env=owner.env)]))


def test_status_shows_the_group_of_each_connection_that_was_made(lab, owner):
    daemons = lab.daemons(2)
    owner.run("create", "s", *servers(daemons))
    daemons[1].stop()
    assert groups(owner) == [system_group(), None]


def test_the_hybrid_group_is_used_wherever_both_ends_have_it(lab, owner, hybrid):
    owner.run("create", "s", *servers([lab.daemon(env=hybrid), lab.daemon()]))
    assert groups(owner) == [system_group()] * 2
    owner.env = hybrid
    assert groups(owner) == ["X25519MLKEM768", system_group()]


@pytest.mark.plain
@pytest.mark.parametrize("release", RELEASES)
def test_a_release_without_the_hybrid_group_still_connects(lab, owner, hybrid, release):
    owner.env = hybrid
    old = owner.released(release)
    daemons = [lab.daemon(env=hybrid), lab.daemon(release=release)]
    old.run("create", "s", *servers(daemons), env=hybrid)
    old.run("put", "s", "-", "--as", "f", input="text", env=hybrid)
    assert groups(owner) == ["X25519MLKEM768", "X25519"]
    assert owner.run("get", "s", "f").text == "text"
