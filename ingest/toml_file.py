"""TOML files, with errors that name what an editor may have slipped in."""

import tomllib
from pathlib import Path
from typing import Any

from l2db.ingest.errors import L2dbError
from l2db.ingest.text import read_text

LOOKALIKES = {
    "“”‘’": "it has curly quotes, as word processors make: use straight ones",  # noqa: RUF001
    "\u00a0\u200b": "it has no-break or zero-width spaces: use plain ones",
    "\\": "in double quotes a backslash must be doubled: write paths with / or in single quotes",
}


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hints = [hint for letters, hint in LOOKALIKES.items() if set(letters) & set(text)]
        if text.lstrip().startswith("```"):
            hints.append("it starts with a Markdown fence: remove the lines of backticks")
        raise L2dbError("; ".join([f"{path} is not valid TOML: {error}", *hints])) from None
