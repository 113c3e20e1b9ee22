"""--metrics."""

import re
import shutil
import subprocess
import urllib.error

import pytest

from harness import ROOT, wait_until, wire
from harness.memory import ELEMENT, SCALAR, Rig, scrape, store


@pytest.fixture
def used(lab):
    """A daemon that has served a query, a refusal and a rotation, and its one store."""
    rig = Rig(lab)
    memory = rig.memory(store(), ELEMENT * 8)
    memory.call(query=memory.query(128, 2, 1))
    rig.connect().call(memory.id, destroy={}, code=wire.CODE_DENIED)
    memory.call(ask_update={"at": memory.at, "token": SCALAR})
    memory.rotated()
    return rig, memory


def test_figures(used):
    rig, memory = used
    wait_until(lambda: rig.metric("stored_bytes") == 256)
    for name in [
        'requests_total{type="query",code="ok"}',
        'requests_total{type="destroy",code="denied"}',
        'request_duration_seconds_count{type="query"}',
        "queries_total",
        "rotations_total",
        "stores",
    ]:
        assert rig.metric(name) == 1, name
    assert rig.metric("disk_used_bytes") > 256 * 1024 and rig.metric("scanned_bytes_total") > 0
    assert scrape(rig.daemon, "/health") == "ok\n"
    with pytest.raises(urllib.error.HTTPError, match="404"):
        scrape(rig.daemon, "/")

    page = scrape(rig.daemon)
    assert memory.id.hex()[:8] not in page and rig.me.text not in page
    assert memory.id.hex() not in rig.daemon.log and SCALAR.hex() not in rig.daemon.log
    manual = (ROOT / "docs/daemon.md").read_text()
    assert [name for name in re.findall(r"# TYPE ismrd_(\w+)", page) if name not in manual] == []


def test_promtool_accepts_the_page(used):
    if not shutil.which("promtool"):
        pytest.skip("promtool, of the package prometheus, is not installed")
    page = scrape(used[0].daemon).encode()
    subprocess.run(["promtool", "check", "metrics"], input=page, check=True)
