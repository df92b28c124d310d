"""Finding the system's PostgreSQL programs, and saying how to install them."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from l2db.ingest.errors import L2dbError

OLDEST_VERSION = 14
PLACES = (
    "usr/lib/postgresql/*/bin",
    "usr/pgsql-*/bin",
    "opt/homebrew/opt/postgresql*/bin",
    "usr/local/opt/postgresql*/bin",
)


def _output(*command: str | Path) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()
    except OSError:
        return ""


def install_command(version: int | None = None) -> str:
    if sys.platform == "darwin":
        return f"brew install postgis postgresql@{version or 17}"
    if version is None and (found := re.search(r"postgresql-(\d+)", _output("apt-cache", "depends", "postgresql"))):
        version = int(found[1])
    packages = f"postgresql-{version}-postgis-3" if version else "postgresql postgis postgresql-postgis"
    return f"sudo apt-get install {packages}"


def _version(folder: Path) -> int:
    found = re.search(r"\) (\d+)", _output(folder / "pg_ctl", "--version"))
    return int(found[1]) if found and (folder / "initdb").exists() else 0


def _has_postgis(folder: Path, version: int) -> bool:
    shared = (_output(folder / "pg_config", "--sharedir"), f"/usr/share/postgresql/{version}")
    return any(Path(place, "extension", "postgis.control").exists() for place in shared if place)


def program_folder(wanted: int | None = None, root: Path = Path("/")) -> Path:
    """The programs of that major version, or else the newest that have PostGIS."""
    folders = [folder for place in PLACES for folder in root.glob(place)]
    if on_path := shutil.which("pg_ctl"):
        folders.append(Path(on_path).resolve().parent)
    versions = {folder: _version(folder) for folder in folders}
    fitting = [each for each in folders if versions[each] >= OLDEST_VERSION and wanted in (None, versions[each])]
    if not fitting:
        needed = f"PostgreSQL {wanted}, which made this archive," if wanted else f"PostgreSQL {OLDEST_VERSION} or later"
        raise L2dbError(f"{needed} is not installed: run `{install_command(wanted)}`, or set L2DB_URL")
    return max(fitting, key=lambda folder: (_has_postgis(folder, versions[folder]), versions[folder]))
