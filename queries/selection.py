"""Which soundings a question is about. Users' text reaches SQL only as parameters."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any, TypedDict

from l2db.ingest.catalogue import instrument_named, platform_named
from l2db.ingest.errors import L2dbError
from l2db.ingest.text import read_text
from l2db.queries.moments import parse_time

QUALITIES = ("good", "degraded", "rejected")
USABLE = QUALITIES[:2]
DEFAULT_RADIUS = 100.0  # km
INLINE_REGION = re.compile(r"\s*(\{|SRID=|(MULTI)?POLYGON[\sZM]*(\(|EMPTY)|GEOMETRYCOLLECTION\b)", re.IGNORECASE)

Names = str | Sequence[str] | None
Numbers = str | Sequence[float] | None


class Criteria(TypedDict, total=False):
    """The arguments of `Selection.of`."""

    start: str | date | None
    end: str | date | None
    platform: Names
    grid: str | None
    quality: Names
    bbox: Numbers
    near: Numbers
    radius: float | None
    region: str | Path | dict[str, Any] | None


def names_in(given: Names) -> list[str]:
    """From a list, or text with commas, or both."""
    texts = [given] if isinstance(given, str) else given or []
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]


def numbers_in(given: Numbers, option: str, form: str) -> tuple[float, ...]:
    """`form` names them, with commas; one that ends in dots stands for any count."""
    try:
        parts = given.replace("\N{MINUS SIGN}", "-").split(",") if isinstance(given, str) else given or ()
        numbers = tuple(map(float, parts))
    except (TypeError, ValueError):
        numbers = ()
    counted = numbers and (form.endswith("...") or len(numbers) == form.count(",") + 1)
    if not counted or not all(map(math.isfinite, numbers)):
        raise L2dbError(f"{option} takes {form}, not {given!r}")
    return numbers


def _check_places(option: str, latitudes: Sequence[float], longitudes: Sequence[float]) -> None:
    if max(map(abs, latitudes)) > 90 or max(map(abs, longitudes)) > 360:
        raise L2dbError(f"{option}: latitudes run from -90 to 90, and longitudes from -180 to 360")


def _qualities(given: Names) -> tuple[str, ...]:
    names = [name.lower() for name in names_in(given)]
    if unknown := set(names) - {*QUALITIES, "usable"}:
        raise L2dbError(f"unknown quality {min(unknown)!r}: choose from good, degraded, rejected, usable")
    return tuple(name for name in QUALITIES if name in names or ("usable" in names and name in USABLE))


def _region(given: str | Path | dict[str, Any]) -> str:
    if isinstance(given, dict):
        return json.dumps(given)
    inline = isinstance(given, str) and INLINE_REGION.match(given)
    text, source = (str(given), "the region") if inline else (read_text(Path(given)), str(given))
    if not INLINE_REGION.match(text):
        raise L2dbError(f"{source} is neither GeoJSON nor a WKT polygon")
    if text.lstrip().startswith("{"):
        try:
            json.loads(text, parse_constant=int)  # NaN is no JSON
        except (ValueError, RecursionError) as error:
            raise L2dbError(f"{source} is not valid GeoJSON: {error}") from None
    return text.strip()


@dataclass(frozen=True)
class Selection:
    start: datetime | None = None
    end: datetime | None = None  # not included
    platforms: tuple[str, ...] = ()
    grid: str | None = None
    qualities: tuple[str, ...] = ()
    bbox: tuple[float, ...] = ()
    near: tuple[float, ...] = ()
    radius: float | None = None
    region: str | None = None
    periods: tuple[tuple[datetime, datetime], ...] = ()
    revisions: tuple[int, ...] = ()  # after the first, up to the second

    @classmethod
    def of(
        cls,
        start: str | date | None = None,
        end: str | date | None = None,
        platform: Names = None,
        grid: str | None = None,
        quality: Names = None,
        bbox: Numbers = None,
        near: Numbers = None,
        radius: float | None = None,
        region: str | Path | dict[str, Any] | None = None,
    ) -> "Selection":
        first, last = (None if each is None else parse_time(each) for each in (start, end))
        if first and last and first >= last:
            raise L2dbError("the end must be after the start: it is not included, and a date means its midnight")
        box = () if bbox is None else numbers_in(bbox, "bbox", "WEST,SOUTH,EAST,NORTH")
        point = () if near is None else numbers_in(near, "near", "LATITUDE,LONGITUDE")
        if box:
            _check_places("bbox", box[1::2], box[::2])
            if box[1] > box[3]:
                raise L2dbError("bbox takes WEST,SOUTH,EAST,NORTH, and its south is north of its north")
        if point:
            _check_places("near", point[:1], point[1:])
        if radius is not None and not (point and 0 < radius < math.inf):
            raise L2dbError("radius must be a positive number of km, and goes with near")
        platforms = tuple(platform_named(name).name for name in names_in(platform))
        area = None if region is None else _region(region)
        return cls(
            first, last, platforms, grid and instrument_named(grid).name, _qualities(quality), box, point, radius, area
        )

    def usable_by_default(self) -> "Selection":
        """Leaves out rejected soundings, unless qualities were named."""
        return replace(self, qualities=self.qualities or USABLE)

    def where(self, level1: bool = False) -> tuple[str, dict[str, Any]]:
        """A condition on `l2db.soundings`, or on `l2db.observations`, and its parameters."""
        values: dict[str, Any] = vars(self) | {"platforms": list(self.platforms), "qualities": list(self.qualities)}
        values |= dict(zip(("west", "south", "east", "north"), self.bbox, strict=False))
        values |= dict(zip(("latitude", "longitude"), self.near, strict=False)) | {
            "radius": self.radius or DEFAULT_RADIUS
        }
        values |= dict(zip(("after", "until"), self.revisions, strict=False))
        for index, (first, last) in enumerate(self.periods):
            values |= {f"from_{index}": first, f"to_{index}": last}
        periods = " OR ".join(f"time >= %(from_{n})s AND time < %(to_{n})s" for n in range(len(self.periods)))
        conditions = {
            "time >= %(start)s": self.start,
            "time < %(end)s": self.end,
            "line_time > %(start)s - interval '8 seconds'": level1 and self.start,
            "line_time < %(end)s": level1 and self.end,
            "platform = ANY(%(platforms)s::text[])": self.platforms,
            f"{'instrument' if level1 else 'grid'} = %(grid)s": self.grid,
            "quality = ANY(%(qualities)s::text[])": not level1 and self.qualities,
            "l2db.in_box(location, %(west)s, %(south)s, %(east)s, %(north)s)": self.bbox,
            "l2db.is_near(location, %(latitude)s, %(longitude)s, %(radius)s)": self.near,
            "l2db.in_region(location, l2db.region(%(region)s))": self.region,
            "revision > %(after)s AND revision <= %(until)s": self.revisions,
            f"({periods})": periods,
        }
        return " AND ".join(text for text, given in conditions.items() if given) or "true", values
