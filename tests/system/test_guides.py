"""The commands in the manual's `sh` blocks work, in the order given."""

import os
import re
import subprocess

import pytest

from harness import BUILD, ISMR, ROOT
from harness.build import environment, require_no_report

GUIDES = ["stores.md", "files.md", "publishing.md", "updates.md", "keys.md", "exposure.md"]


def follow(lab, tmp_path, guide, prelude="", **variables):
    blocks = re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs" / guide).read_text(), re.M | re.S)
    assert len(blocks) > 1
    names = {f"URL{i + 1}": daemon.url for i, daemon in enumerate(lab.daemons(3, "--drill"))}
    names |= {"ISMR_HOME": lab.owner.home, "HOME": tmp_path, **variables}
    names |= {"PATH": f"{ISMR.parent}:{os.environ['PATH']}"}
    (tmp_path / "empty").mkdir()
    result = subprocess.run(
        ["bash", "-euxo", "pipefail", "-c", prelude + "".join(blocks)],
        cwd=tmp_path / "empty",
        env=environment(names),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=300,
    )
    log = result.stderr.decode(errors="replace")
    require_no_report("ismr", log)
    assert result.returncode == 0, log


@pytest.mark.parametrize("guide", GUIDES)
def test_guide(lab, tmp_path, guide):
    follow(lab, tmp_path, guide)


def test_links_lead_somewhere():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
    target = re.compile(r"\]\(([^)#:]+)[)#]")
    links = [(page, link) for page in pages for link in target.findall(page.read_text())]
    assert len(links) > 20
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


# Stands in for systemd: starts the gateway as its unit says, and accepts the timer's name.
SYSTEMD = r"""
systemctl() {
    [[ ${*: -1} == ismr-serve ]] || { [[ ${*: -1} == ismr-rotate@backups.timer ]]; return; }
    mkfifo ready
    (
        set -a +u
        while IFS== read -r setting value; do
            case $setting in
            Environment) export "$value" ;;
            EnvironmentFile) value=${value#-}; . "${value/\%E/$HOME/.config}" ;;
            ExecStart) eval "exec ismr ${value#* }" ;;
            esac
        done <"$UNIT"
    ) >ready 2>gateway.log &
    trap "kill $!" EXIT
    ISMR_S3_ADDRESS=$(head -n 1 ready | cut -d / -f 3)
}
loginctl() { :; }
"""


@pytest.mark.plain
def test_the_guide_to_backups(lab, owner, tmp_path):
    for name, text in {
        ".config/ismr/environment": "ISMR_S3_ADDRESS=127.0.0.1:0\n",
        "Documents/letter.txt": "Dear all",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    follow(lab, tmp_path, "backups.md", SYSTEMD, UNIT=BUILD / "deploy/ismr-serve.service")
    [letter] = (tmp_path / "empty/restored").rglob("letter.txt")
    assert letter.read_text() == "Dear all"
    assert owner.json("status", "backups")["epoch"] == 2
