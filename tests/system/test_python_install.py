"""The Python package, installed from a wheel and from a git URL, with its sources gone."""

import re
import shutil
import subprocess
import sys
import tarfile
import venv

import pytest
from python_support import urls

from harness import ROOT
from harness.build import environment

pytestmark = [pytest.mark.plain, pytest.mark.timeout(900)]

# Unoptimised, to save time.
QUICK = "meson-args=-Doptimization=0"
PAGE = (ROOT / "docs/python.md").read_text()


def sh(*command, env=None, **options):
    unset = {"PYTHONPATH": None, "LD_LIBRARY_PATH": None}
    env = environment({**unset, "PIP_NO_CACHE_DIR": 1, **(env or {})})
    done = subprocess.run(command, capture_output=True, text=True, env=env, **options)
    assert done.returncode == 0, f"{command}:\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done.stdout


def block(language):
    (text,) = re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.M | re.S)
    return text


@pytest.fixture
def python(lab):
    """That of a new virtual environment, which sees none of the system's packages."""
    venv.create(lab.directory / "venv", symlinks=True)
    return lab.directory / "venv/bin/python"


def pip_install(python, *arguments):
    pip = [sys.executable, "-m", "pip", "--python", python, "--disable-pip-version-check"]
    return sh(*pip, "install", "--no-index", *arguments)


def check_main_job(lab, python):
    """Runs the manual's example, on the library that was installed."""
    (lab.directory / "example.py").write_text(block("python"))
    here = {"cwd": lab.directory, "env": {"ISMR_HOME": lab.owner.home}}
    assert sh(python, "example.py", *urls(lab.daemons(2)), **here) == block("text")

    report = """if True:
        import importlib.metadata, ismr
        print(ismr.__version__, importlib.metadata.version("ismr"))
        print(*{line.split()[-1] for line in open("/proc/self/maps") if "libismr" in line})"""
    version, packaged, library = sh(python, "-c", report, **here).split()
    assert version == packaged == lab.owner.run("--version").text.split()[-1]
    assert library.startswith(str(lab.directory / "venv"))


def test_a_wheel(lab, python):
    # Building from the source archive shows that it is whole, and gives a tree to delete.
    out, build = lab.directory / "out", [sys.executable, "-m", "build", "--no-isolation"]
    sh(*build, "--sdist", "--outdir", out, ROOT / "client/python")
    with tarfile.open(*out.glob("*.tar.gz")) as archive:
        archive.extractall(out / "sources")
    (tree,) = (out / "sources").iterdir()
    sh(*build, "--wheel", f"-C{QUICK}", "client/python", cwd=tree)
    pip_install(python, *tree.glob("client/python/dist/ismr-*-py3-none-linux_*.whl"))
    shutil.rmtree(out)
    check_main_job(lab, python)

    # The example's types are found in the installed package, and a mistake in them is seen.
    (lab.directory / "example.py").write_text(block("python") + "docs.get('x').encode()\n")
    mypy = [sys.executable, "-m", "mypy", "--strict", "--cache-dir=/dev/null", "--no-error-summary"]
    command = [*mypy, "--python-executable", python, "example.py"]
    found = subprocess.run(command, cwd=lab.directory, capture_output=True, text=True).stdout
    assert len(found.splitlines()) == 1 and '"bytes" has no attribute "encode"' in found, found


def test_a_git_url(lab, python):
    if not (ROOT / ".git").exists():
        pytest.skip("this tree is not a git checkout")
    # A repository of the files as they are now, whether or not they have been committed.
    repository = lab.directory / "repository"
    sh("git", "init", "--quiet", repository)
    git = ["git", f"--git-dir={repository}/.git", f"--work-tree={ROOT}"]
    sh(*git, "add", "--all", "--", ".", ":!tests", cwd=ROOT)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    sh(*git, *author, "commit", "--quiet", "--no-gpg-sign", "--no-verify", "--message=all")

    url = f"git+{repository.as_uri()}"
    assert "Would install ismr-" in pip_install(python, "--dry-run", url)
    options = ["--no-build-isolation", "--config-settings", QUICK]
    pip_install(python, *options, f"{url}#subdirectory=client/python")
    shutil.rmtree(repository)
    check_main_job(lab, python)
