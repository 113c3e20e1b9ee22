"""Runs the scripts in deploy/ on the build under test, within a Lab's directory."""

import contextlib
import subprocess

from harness import ROOT
from harness.build import environment, require_no_report

DEPLOY = ROOT / "deploy"


def script(lab, name, *args, code=0, env=None):
    (lab.directory / "tmp").mkdir(exist_ok=True)
    env = {
        "ISMR_PREBUILT": 1,
        "ISMR_HOME": lab.owner.home,
        "ISMR_CLUSTER": lab.directory / "a cluster",
        "TMPDIR": lab.directory / "tmp",
        **(env or {}),
    }
    done = subprocess.run(
        [DEPLOY / name, *args],
        cwd=lab.directory,
        env=environment(env),
        capture_output=True,
        text=True,
    )
    require_no_report(name, done.stderr)
    assert done.returncode == code, done.stdout + done.stderr
    return done


def processes_under(directory):
    """The command lines that name something in it."""
    command = ["pgrep", "--full", "--list-full", f"{directory}/"]
    return subprocess.run(command, capture_output=True, text=True).stdout.splitlines()


@contextlib.contextmanager
def running_cluster(lab, env=None):
    """Gives a function that runs deploy/cluster. Afterwards `down` must leave no process."""
    try:
        yield lambda *args, **options: script(lab, "cluster", *args, **{"env": env, **options})
    finally:
        script(lab, "cluster", "down")
    assert not processes_under(lab.directory)
    for log in lab.directory.glob("a cluster/*.log"):
        require_no_report(log, log.read_text(errors="replace"))
