"""A script written for a release's commands keeps working: flags, exit codes and JSON fields."""

import pytest

from compat import flags, reports
from compat.tour import COMMAND_LINES, take_tour
from harness import CURRENT, ISMR, ISMRD, RELEASES, Lab
from harness.releases import ismr_of, ismrd_of

pytestmark = pytest.mark.plain
each_release = pytest.mark.parametrize("release", RELEASES)


@each_release
def test_every_command_and_flag_of_the_release_is_accepted(release):
    client = flags.client_commands(ismr_of(release))
    daemon = flags.daemon_commands(ismrd_of(release))
    assert list(flags.refusals(client, ISMR)) == []
    assert list(flags.refusals(daemon, ISMRD)) == []


@pytest.mark.parametrize(
    "read, program, word, refused",
    [
        (flags.client_commands, ISMR, "leak-token", "drill leak-token"),
        (flags.client_commands, ISMR, "-y", "destroy -y"),
        (flags.client_commands, ISMR, "--replace=1", "repair --replace=1 1"),
        (flags.daemon_commands, ISMRD, "--idle-timeout=300", "--idle-timeout=300"),
    ],
)
def test_a_dropped_command_or_flag_is_found(tmp_path, read, program, word, refused):
    lacking = tmp_path / "lacking"
    lacking.write_text(f'#!/bin/sh\ncase " $* " in *" {word} "*) exit 2;; esac\n')
    lacking.chmod(0o755)
    old = ismr_of(RELEASES[0]) if program == ISMR else ismrd_of(RELEASES[0])
    assert list(flags.refusals(read(old), lacking)) == [f"'{refused}' is refused: "]


def test_the_tour_uses_every_command_flag_and_choice_of_the_first_release():
    commands = flags.client_commands(ismr_of(RELEASES[0]))
    assert list(flags.unused(commands, COMMAND_LINES)) == []
    fewer = [words for words in COMMAND_LINES if not {"share", "--trust", "ldc"} & set(words)]
    assert list(flags.unused(commands, fewer)) == ["publish --pir ldc", "share", "repair --trust"]


def tour(directory, client, daemons):
    directory.mkdir()
    with Lab(directory) as lab:
        return list(take_tour(lab, client, daemons))


@each_release
def test_the_tour_ends_alike_under_every_mix_of_client_and_daemons(lab, release):
    expected = tour(lab.directory / "old", release, release)
    for name, client, daemons in [
        ("new", CURRENT, CURRENT),
        ("new-client", CURRENT, release),
        ("new-daemons", release, CURRENT),
    ]:
        found = tour(lab.directory / name, client, daemons)
        losses = [
            loss
            for old, new in zip(expected, found, strict=True)
            for loss in reports.losses(old.output, new.output, f"{name}: `{old.line}` ")
        ]
        assert losses == []


@pytest.mark.parametrize(
    "old, new, losses",
    [
        ({"a": [{"b": 1}]}, {"a": [{"b": 2, "c": ""}, {"b": 3}], "d": None}, []),
        ({"a": [{"b": 1}]}, {"a": [{"c": 1}]}, [".a[].b is gone"]),
        ({"a": [{"b": 1}]}, {"a": [{"c": 1}, {}]}, [".a[].b is gone"]),
        ({"a": [{"b": 1}]}, {"a": []}, [".a is empty"]),
        ({"a": 1}, {"a": True}, [".a was int, and is bool"]),
        ({"a": ""}, {"a": None}, [".a was str, and is NoneType"]),
        (b"a", b"b", [" gave the data b'a', and gives b'b'"]),
    ],
)
def test_a_lost_or_retyped_field_is_found(old, new, losses):
    assert list(reports.losses(old, new)) == losses
