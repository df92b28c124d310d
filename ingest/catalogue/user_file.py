"""Instruments and platforms that users declare, in TOML with the field names of `schema`."""

import difflib
from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from l2db.ingest.catalogue.schema import Instrument, Platform
from l2db.ingest.errors import L2dbError
from l2db.ingest.toml_file import read_toml

UNKNOWN_KEY = ("extra_forbidden", "unexpected_keyword_argument")


class Declarations(BaseModel):
    model_config = ConfigDict(extra="forbid")

    instrument: tuple[Instrument, ...] = ()
    platform: tuple[Platform, ...] = ()


def read_declarations(path: Path) -> Declarations:
    given = read_toml(path)
    for name in Declarations.model_fields:
        if isinstance(given.get(name), dict):
            raise L2dbError(f"{path}: write [[{name}]], with double brackets, not [{name}]")
    try:
        return Declarations(**given)
    except ValidationError as error:
        # A misspelt key also leaves the right one missing, and is the cause of that.
        first = min(error.errors(), key=lambda each: each["type"] not in UNKNOWN_KEY)
        key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])
        complaint = "no such key" if first["type"] in UNKNOWN_KEY else first["msg"].removeprefix("Value error, ")
        missing = [str(each["loc"][-1]) for each in error.errors() if each["type"] == "missing"]
        if first["type"] in UNKNOWN_KEY and (close := difflib.get_close_matches(str(first["loc"][-1]), missing)):
            complaint += f" (did you mean {close[0]}?)"
        raise L2dbError(f"{path}: {key}: {complaint}") from None
