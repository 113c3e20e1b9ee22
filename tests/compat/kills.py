"""Kills a release's program at a chosen call, so that it leaves the same unfinished work each
time."""

import contextlib

from faults.rig import SHIM, Action, Fault, Plan


def killed_at(lab, calls, nth, suffix=""):
    """The environment in which a program dies just before the `nth` of these calls on a path that
    ends in `suffix`. Only the plain build has the library that this preloads."""
    trace = lab.directory / "trace"
    trace.touch()
    with contextlib.closing(Plan(lab.directory / "plan")) as plan:
        plan.arm(Fault(Action.KILL, calls, nth, suffix))
    return {
        "LD_PRELOAD": SHIM,
        "ISMR_FAULT_NAME": "release",
        "ISMR_FAULT_PLAN": plan.path,
        "ISMR_FAULT_TRACE": trace,
    }
