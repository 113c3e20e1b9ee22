"""Builds the Python package, with libismr inside it. These are the hooks of PEP 517.

It needs no other Python package, so it works offline, with or without build isolation. The setting
`meson-args` adds arguments to `meson setup`, and the compiler's usual variables apply."""

import base64
import hashlib
import io
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import zipfile
from pathlib import Path

Settings = dict[str, str | list[str]] | None

ROOT = Path(__file__).resolve().parents[3]
PACKAGE = ROOT / "client/python/ismr"
SOURCES = [
    "pyproject.toml", "meson.build", "meson_options.txt", "proto", "common", "client/lib",
    "client/python", "deploy/packages.txt", "docs/python.md",
]
# The package has no extension module, so one wheel suits every version of Python.
TAG = "py3-none-" + re.sub(r"\W", "_", sysconfig.get_platform())
ADVICE = "the `build` group of deploy/packages.txt lists the Debian packages that it needs"


def _version() -> str:
    project = ROOT / "meson.build"
    text = project.read_text("utf-8") if project.exists() else ""
    if not (found := re.match(r"project\('ismr',.*? version: '([^']+)'", text)):
        sys.exit(f"{ROOT} lacks the sources of libismr; build from a whole checkout of ismr")
    return found[1]


def _metadata() -> bytes:
    return (
        "Metadata-Version: 2.1\n"
        "Name: ismr\n"
        f"Version: {_version()}\n"
        "Summary: Encrypted stores whose key rotates in place, and tables with private lookups\n"
        "Requires-Python: >=3.11\n"
        "Classifier: Operating System :: POSIX :: Linux\n"
        "Classifier: Typing :: Typed\n"
    ).encode()


def _dist_info() -> str:
    return f"ismr-{_version()}.dist-info"


def _compile(settings: Settings) -> bytes:
    given = (settings or {}).get("meson-args", [])
    extra = shlex.split(given if isinstance(given, str) else " ".join(given))
    if not shutil.which("meson"):
        sys.exit(f"building libismr needs meson; {ADVICE}")
    with tempfile.TemporaryDirectory(prefix="ismr-wheel-") as build:
        setup = ["meson", "setup", "-Dlibrary_only=true", "-Ddebug=false", *extra, build, str(ROOT)]
        for command in setup, ["meson", "compile", "-C", build]:
            if subprocess.run(command).returncode != 0:
                sys.exit(f"libismr did not build; {ADVICE}")
        return Path(build, "client/lib/libismr.so").read_bytes()


def _record_line(name: str, content: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
    return f"{name},sha256={digest},{len(content)}\n"


def prepare_metadata_for_build_wheel(
    metadata_directory: str, config_settings: Settings = None
) -> str:
    folder = Path(metadata_directory, _dist_info())
    folder.mkdir()
    (folder / "METADATA").write_bytes(_metadata())
    return folder.name


def build_wheel(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    info = _dist_info()
    modules = [*sorted(PACKAGE.glob("*.py")), PACKAGE / "py.typed"]
    files = {f"ismr/{path.name}": path.read_bytes() for path in modules}
    files["ismr/libismr.so"] = _compile(config_settings)
    files[f"{info}/METADATA"] = _metadata()
    files[f"{info}/WHEEL"] = (
        f"Wheel-Version: 1.0\nGenerator: ismr\nRoot-Is-Purelib: false\nTag: {TAG}\n".encode()
    )
    record = "".join(_record_line(*file) for file in files.items()) + f"{info}/RECORD,,\n"
    files[f"{info}/RECORD"] = record.encode()

    path = Path(wheel_directory, f"ismr-{_version()}-{TAG}.whl")
    with zipfile.ZipFile(path, "w") as wheel:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            wheel.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return path.name


def _source_entry(entry: tarfile.TarInfo) -> tarfile.TarInfo | None:
    name = Path(entry.name).name
    if name in ("__pycache__", "dist") or name.startswith("."):
        return None
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
    return entry


def build_sdist(sdist_directory: str, config_settings: Settings = None) -> str:
    top = f"ismr-{_version()}"
    path = Path(sdist_directory, f"{top}.tar.gz")
    with tarfile.open(path, "w:gz") as archive:
        for source in SOURCES:
            archive.add(ROOT / source, f"{top}/{source}", filter=_source_entry)
        metadata = _metadata()
        entry = tarfile.TarInfo(f"{top}/PKG-INFO")
        entry.size = len(metadata)
        archive.addfile(entry, io.BytesIO(metadata))
    return path.name
