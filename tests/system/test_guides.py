"""The commands in the manual's `sh` blocks work, in the order given."""

import os
import re
import subprocess

import pytest

from harness import ISMR, ROOT
from harness.build import environment, require_no_report

GUIDES = ["stores.md", "files.md", "publishing.md", "updates.md", "keys.md", "exposure.md"]


@pytest.mark.parametrize("guide", GUIDES)
def test_guide(lab, owner, tmp_path, guide):
    blocks = re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs" / guide).read_text(), re.M | re.S)
    assert len(blocks) > 1
    names = {f"URL{i + 1}": daemon.url for i, daemon in enumerate(lab.daemons(3, "--drill"))}
    names |= {"ISMR_HOME": owner.home, "HOME": tmp_path}
    names |= {"PATH": f"{ISMR.parent}:{os.environ['PATH']}"}
    (tmp_path / "empty").mkdir()
    result = subprocess.run(
        ["bash", "-euxo", "pipefail", "-c", "".join(blocks)],
        cwd=tmp_path / "empty",
        env=environment(names),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=300,
    )
    log = result.stderr.decode(errors="replace")
    require_no_report("ismr", log)
    assert result.returncode == 0, log


def test_links_lead_somewhere():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
    target = re.compile(r"\]\(([^)#:]+)[)#]")
    links = [(page, link) for page in pages for link in target.findall(page.read_text())]
    assert len(links) > 20
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
