"""Reading the settings file, with errors that name the key, and writing out the settings in force."""

import difflib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from l2db.home import home
from l2db.ingest.errors import L2dbError
from l2db.ingest.toml_file import read_toml
from l2db.settings import ExportJob, Settings


def _known_keys(section: BaseModel) -> Iterator[str]:
    for name, value in section:
        yield name
        for inner in value.values() if isinstance(value, dict) else [value]:
            if isinstance(inner, BaseModel):
                yield from _known_keys(inner)


def describe(error: ValidationError) -> str:
    complaints: dict[str, str] = {}
    for each in error.errors():
        key = ".".join(str(part) for part in each["loc"] if "[" not in str(part))
        if each["type"] == "extra_forbidden":
            close = difflib.get_close_matches(str(each["loc"][-1]), {*_known_keys(Settings()), *ExportJob.model_fields})
            other = close and close[0] != each["loc"][-1]
            complaint = "no such setting" + (f" (did you mean {close[0]}?)" if other else " in this section")
        else:
            complaint = each["msg"].removeprefix("Value error, ")
            complaint += f", not {each['input']!r}" if complaint.startswith("Input should") else ""
        complaints.setdefault(key, complaint)
    return "; ".join(f"{key}: {complaint}" if key else complaint for key, complaint in complaints.items())


def _anchor(table: Any, key: str, folder: Path) -> None:
    """Relative paths start from the settings file's folder."""

    def whole(path: Any) -> Any:
        return str(folder / Path(path).expanduser()) if isinstance(path, str) else path

    if isinstance(table, dict) and key in table:
        table[key] = [whole(each) for each in table[key]] if isinstance(table[key], list) else whole(table[key])


def load_settings(path: Path | None = None) -> Settings:
    """From `path`, or L2DB_CONFIG, or settings.toml under L2DB_HOME; with no file, the defaults."""
    if path is None and os.environ.get("L2DB_CONFIG"):
        path = Path(os.environ["L2DB_CONFIG"])
    if path is None:
        path = home() / "settings.toml"
        if not os.access(path, os.F_OK):
            return Settings()
    given, folder = read_toml(path), path.absolute().parent
    _anchor(given, "coefficients", folder)
    _anchor(given.get("ingest"), "eigenvectors", folder)
    for job in given["exports"].values() if isinstance(given.get("exports"), dict) else ():
        for key in ("folder", "region"):
            _anchor(job, key, folder)
    try:
        return Settings(**given)
    except ValidationError as error:
        raise L2dbError(f"{path}: {describe(error)}") from None


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_literal(key)} = {_literal(v)}" for key, v in value.items() if v is not None) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    return json.dumps(value, ensure_ascii=False)


def as_toml(section: BaseModel, title: str = "") -> Iterator[str]:
    """Lines that `load_settings` reads back to the same settings, each with its meaning."""
    values = section.model_dump(mode="json")
    inner: dict[str, BaseModel] = {}
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if isinstance(value, BaseModel):
            inner[name] = value
        elif isinstance(value, dict) and any(isinstance(each, BaseModel) for each in value.values()):
            inner |= {f"{name}.{_literal(key)}": each for key, each in value.items()}
        else:
            line = f"# {name} is not set" if value is None or value == {} else f"{name} = {_literal(values[name])}"
            yield line + (f"  # {field.description}" if field.description else "")
    for name, each in inner.items():
        yield f"\n[{title}{name}]"
        yield from as_toml(each, f"{title}{name}.")
