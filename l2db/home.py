"""Where l2db keeps its private cluster and looks for its settings."""

import os
import sys
from pathlib import Path


def home() -> Path:
    if given := os.environ.get("L2DB_HOME"):
        return Path(given).expanduser().resolve()
    if os.geteuid() == 0 and sys.platform == "linux":
        return Path("/var/lib/l2db")
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share").resolve() / "l2db"
