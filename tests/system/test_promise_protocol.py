"""Every message, field and enum value of a release keeps its name, its number and its type."""

import shutil

import pytest

from compat import protos
from harness import RELEASES, ROOT
from harness.releases import source_of

pytestmark = pytest.mark.plain


@pytest.mark.parametrize("release", RELEASES)
def test_the_proto_files_keep_all_that_the_release_defines(release):
    assert list(protos.changes(source_of(release) / "proto", ROOT / "proto")) == []


@pytest.mark.parametrize(
    "old, new, changed",
    [
        ("uint32 length = 5;", "uint32 length = 5; bytes more = 6;", []),
        ("uint32 length = 5;", "uint32 length = 6;", ["Hint.length"]),
        ("uint32 length = 5;", "uint64 length = 5;", ["Hint.length"]),
        ("uint32 length = 5;", "repeated uint32 length = 5;", ["Hint.length"]),
        ("uint32 length = 5;", "oneof either { uint32 length = 5; }", ["Hint.length"]),
        ("uint32 length = 5;", "", ["Hint.length"]),
        ("Abort abort = 15;", "Commit abort = 15;", ["Request.abort"]),
        ("CODE_IO = 8;", "CODE_IO = 80;", ["Code.CODE_IO"]),
    ],
)
def test_a_break_in_a_proto_file_is_found(tmp_path, old, new, changed):
    released = source_of(RELEASES[0]) / "proto"
    edited = shutil.copytree(released, tmp_path / "proto")
    text = (released / "wire.proto").read_text()
    assert old in text
    (edited / "wire.proto").write_text(text.replace(old, new))
    found = [change.partition(" was ")[0] for change in protos.changes(released, edited)]
    assert found == [f"wire.proto: ismr.{name}" for name in changed]
