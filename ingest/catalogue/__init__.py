"""The platforms and instruments that l2db knows: its own, and those in the file that L2DB_CATALOGUE names."""

import os
import re
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeVar

from l2db.ingest.catalogue.instruments import PACKAGED as OLDER_INSTRUMENTS
from l2db.ingest.catalogue.newer_instruments import PACKAGED as NEWER_INSTRUMENTS
from l2db.ingest.catalogue.platforms import PACKAGED as PACKAGED_PLATFORMS
from l2db.ingest.catalogue.schema import Band, Channel, Instrument, Kind, Platform
from l2db.ingest.catalogue.wmo_names import SATELLITES, with_name
from l2db.ingest.errors import L2dbError, UnreadableError

__all__ = ["Band", "Channel", "Instrument", "Kind", "Platform"]

PACKAGED_INSTRUMENTS = OLDER_INSTRUMENTS + NEWER_INSTRUMENTS
HOW_TO_DECLARE = "to read it, declare it in the file that L2DB_CATALOGUE names"

Entry = TypeVar("Entry", Instrument, Platform)


class _Catalogue(NamedTuple):
    """By every spelling."""

    instruments: dict[str, Instrument]
    platforms: dict[str, Platform]


def _spelling(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


def _index(entries: Iterable[Entry], keys_of: Callable[[Entry], Iterable[str]]) -> dict[str, Entry]:
    index: dict[str, Entry] = {}
    for entry in entries:
        for key in keys_of(entry):
            if index.setdefault(_spelling(key), entry) is not entry:
                raise L2dbError(f"L2DB_CATALOGUE: {entry.name} and {index[_spelling(key)].name} share {key}")
    return index


@cache
def _load(user_file: str | None) -> _Catalogue:
    instruments: tuple[Instrument, ...] = PACKAGED_INSTRUMENTS
    platforms: tuple[Platform, ...] = PACKAGED_PLATFORMS
    if user_file:
        from l2db.ingest.catalogue.user_file import read_declarations

        declared = read_declarations(Path(user_file))
        instruments += declared.instrument
        platforms += declared.platform
    _index(instruments, lambda each: [f"the WMO code {each.wmo_code}", f"the EPS grid code {each.eps_grid_code}"])
    _index(instruments, lambda each: [f"the ATOVS sensor code {each.atovs_codes[0]}"] if each.atovs_codes else [])
    _index(platforms, lambda each: [f"the WMO code {each.wmo_code}"])
    for platform in platforms:
        if unknown := platform.coefficients.keys() - {each.name for each in instruments}:
            raise L2dbError(f"L2DB_CATALOGUE: {platform.name} carries {min(unknown)!r}, which is not declared")
        for each in instruments:
            if each.name in platform.coefficients and each.widest_scan_angle >= platform.horizon:
                raise L2dbError(
                    f"L2DB_CATALOGUE: {each.name} scans to ±{each.widest_scan_angle:.0f}°, but from {platform.name} "
                    f"the Earth ends at ±{platform.horizon:.0f}°: check positions, step_angle and altitude"
                )
        named = [(failure.instrument, failure.channels) for failure in platform.failures]
        for name, channels in [*named, *platform.frequencies.items()]:
            numbers = next(each.channel_numbers for each in instruments if each.name == name)
            if lacking := set(channels) - set(numbers):
                raise L2dbError(f"L2DB_CATALOGUE: {platform.name}: {name} has no channel {min(lacking)}")
    return _Catalogue(
        _index(instruments, lambda each: [each.name]),
        _index(platforms, lambda each: [each.name, each.eps_code, *each.spellings]),
    )


def _catalogue() -> _Catalogue:
    return _load(os.environ.get("L2DB_CATALOGUE"))


def all_instruments() -> list[Instrument]:
    return list(_catalogue().instruments.values())


def all_platforms() -> list[Platform]:
    return list(dict.fromkeys(_catalogue().platforms.values()))


def _find(what: str, name: str, index: dict[str, Entry]) -> Entry:
    if found := index.get(_spelling(name)):
        return found
    known = ", ".join(dict.fromkeys(each.name for each in index.values()))
    raise L2dbError(f"unknown {what} {name!r}: choose from {known}, or set L2DB_CATALOGUE to a file that declares it")


def instrument_named(name: str) -> Instrument:
    """In any letter case, and with or without its hyphen."""
    return _find("instrument", name, _catalogue().instruments)


def platform_named(name: str) -> Platform:
    """By its name, its EPS code or another spelling, in any letter case."""
    return _find("platform", name, _catalogue().platforms)


def platform_with(attribute: str, code: object, instrument: Instrument) -> Platform:
    """The platform that a file names by one of its codes."""
    for platform in all_platforms():
        if getattr(platform, attribute) == code:
            if instrument not in platform.instruments:
                raise UnreadableError(
                    f"{platform.name} has no {instrument.name}: ask the file's sender to check its codes"
                )
            return platform
    if attribute == "wmo_code" and isinstance(code, int):
        code = with_name(code, SATELLITES)
    raise UnreadableError(f"unknown satellite {code}, with {instrument.name.upper()}: {HOW_TO_DECLARE}")
