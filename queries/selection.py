"""Which soundings a question is about. Users' text reaches SQL only as parameters."""

import math
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any, TypedDict

from l2db.ingest.catalogue import instrument_named, platform_named
from l2db.ingest.catalogue.schema import LONGEST_SCAN_PERIOD
from l2db.ingest.errors import L2dbError
from l2db.queries.given import Names, Numbers, names_in
from l2db.queries.masking import masked
from l2db.queries.moments import parse_duration, parse_time
from l2db.queries.packed import PACKED_VIEW
from l2db.queries.places import Region, Shape, box_in, point_in, region_in
from l2db.retrieval.soundings import Quality

QUALITIES = Quality.labels()
USABLE = tuple(quality.label for quality in Quality if quality is not Quality.REJECTED)
DEFAULT_RADIUS = 100.0  # km
NEAREST_RADIUS = 300.0  # km, where one sounding is sought
NEAREST_HOURS = 3.0
MOST_HOURS = 1e6  # over a century, and well within what a timedelta holds

KEY = ("platform", "grid", "time", "scan_position")
_KEY = ", ".join(KEY)
FILTERS = "nullif(%(platforms)s::text[], '{}'), %(grid)s::text, %(qualities)s::text[]"  # as the SQL functions take them
NEAREST = f"""SELECT {_KEY}
    FROM l2db.nearest_sounding(%(latitude)s, %(longitude)s, %(nearest)s, %(radius)s, %(within)s, {FILTERS})"""
LATEST = f"""SELECT {_KEY} FROM l2db.soundings WHERE {{condition}}
    ORDER BY time DESC, platform, grid, scan_position LIMIT 1"""
# Without OFFSET 0, PostgreSQL would read back through time, and through every sounding since the last overpass.
# With it, the spatial index serves. Earlier days are read only if the last has no overpass.
LATEST_OVERPASS = f"""WITH here AS NOT MATERIALIZED (
        SELECT {_KEY}, location FROM l2db.soundings WHERE {{condition}}
    ), newest AS (
        SELECT platform, time FROM here WHERE time = coalesce(
            (SELECT max(time) FROM (SELECT time FROM here WHERE time >
                (SELECT least(max(time), %(end)s::timestamptz) - interval '1 day' FROM l2db.soundings)
                OFFSET 0) AS last_day),
            (SELECT max(time) FROM (SELECT time FROM here OFFSET 0) AS ever))
        ORDER BY platform LIMIT 1
    )
    SELECT {_KEY} FROM here WHERE platform = (SELECT platform FROM newest)
        AND time BETWEEN (SELECT time - interval '30 minutes' FROM newest) AND (SELECT time FROM newest)
    ORDER BY l2db.distance_km(location, %(latitude)s, %(longitude)s), time, grid, scan_position LIMIT 1"""


class Criteria(TypedDict, total=False):
    """The arguments of `Selection.of`."""

    start: str | date | None
    end: str | date | None
    platform: Names
    grid: str | None
    quality: Names
    bbox: Numbers
    near: Numbers | Shape
    radius: float | None
    region: Region | None
    good_levels: bool
    last: str | timedelta | None
    nearest: str | date | None
    within: float | None
    latest: bool


def _qualities(given: Names) -> tuple[str, ...]:
    names = {name.lower() for name in names_in(given)}
    if unknown := names - {*QUALITIES, "usable"}:
        raise L2dbError(f"unknown quality {min(unknown)!r}: choose from {', '.join(QUALITIES)}, usable")
    if "usable" in names:
        names.update(USABLE)
    return tuple(name for name in QUALITIES if name in names)


def _period(
    start: str | date | None, end: str | date | None, last: str | timedelta | None
) -> tuple[datetime | None, datetime | None]:
    since = None if start is None else parse_time(start)
    until = None if end is None else parse_time(end)
    if last is not None:
        if since:
            raise L2dbError("give start or last, not both: last counts back from the end, or from now")
        try:
            since = (until or parse_time("now")) - parse_duration(last)
        except OverflowError:
            raise L2dbError("last reaches back before the year 1") from None
    if since and until and since >= until:
        raise L2dbError("the end must be after the start: it is not included, and a date means its midnight")
    return since, until


@dataclass(frozen=True)
class Selection:
    start: datetime | None = None
    end: datetime | None = None  # not included
    platforms: tuple[str, ...] = ()
    grid: str | None = None
    qualities: tuple[str, ...] = ()
    bbox: tuple[float, ...] = ()  # west, south, east, north
    near: tuple[float, ...] = ()  # latitude, longitude
    radius: float | None = None  # km
    region: str | None = None  # GeoJSON or WKT
    periods: tuple[tuple[datetime, datetime], ...] = ()
    revisions: tuple[int, ...] = ()  # after the first, up to the second
    good_levels: bool = False  # whether to mask what lies below good_to_pressure
    nearest: datetime | None = None  # select only the sounding closest to `near`, at about this time
    within: float = NEAREST_HOURS  # of that time
    latest: bool = False  # select only the latest sounding; with `near`, the closest of the latest overpass

    @classmethod
    def of(
        cls,
        start: str | date | None = None,
        end: str | date | None = None,
        platform: Names = None,
        grid: str | None = None,
        quality: Names = None,
        bbox: Numbers = None,
        near: Numbers | Shape = None,
        radius: float | None = None,
        region: Region | None = None,
        good_levels: bool = False,
        last: str | timedelta | None = None,
        nearest: str | date | None = None,
        within: float | None = None,
        latest: bool = False,
    ) -> "Selection":
        since, until = _period(start, end, last)
        if radius is not None and (near is None or not 0 < radius < math.inf):
            raise L2dbError("radius must be a positive number of km, and goes with near")
        for name, switch in {"good_levels": good_levels, "latest": latest}.items():
            if switch not in (True, False, None):
                raise L2dbError(f"{name} takes True or False, not {switch!r}")
        selection = cls(
            start=since,
            end=until,
            platforms=tuple(platform_named(name).name for name in names_in(platform)),
            grid=instrument_named(grid).name if grid else None,
            qualities=_qualities(quality),
            bbox=() if bbox is None else box_in(bbox),
            near=() if near is None else point_in(near),
            radius=radius,
            region=None if region is None else region_in(region),
            good_levels=bool(good_levels),
            nearest=None if nearest is None else parse_time(nearest),
            within=NEAREST_HOURS if within is None or nearest is None else within,
            latest=bool(latest),
        )
        if selection.nearest:
            selection._check_nearest()
        return selection.for_one_sounding().usable_by_default() if selection.picks_one else selection

    def _check_nearest(self) -> None:
        if self.latest:
            raise L2dbError("give nearest or latest, not both")
        if not 0 < self.within <= MOST_HOURS or self.start or self.end:
            raise L2dbError("the nearest sounding is sought within a positive number of hours, not from start to end")
        self.require_point()

    def require_point(self) -> None:
        if not self.near:
            raise L2dbError("nearest and series need near, to say which place: for example, --near 7S,45W")
        if self.bbox or self.region:
            raise L2dbError("nearest and series need near alone, and take no bbox or region")

    @property
    def picks_one(self) -> bool:
        return self.latest or self.nearest is not None

    def for_one_sounding(self) -> "Selection":
        """Looks farther from its point, unless a radius was given."""
        return replace(self, radius=self.radius or NEAREST_RADIUS) if self.near else self

    def usable_by_default(self) -> "Selection":
        """Leaves out rejected soundings, unless qualities were named."""
        return replace(self, qualities=self.qualities or USABLE)

    def soundings(self, relation: str = PACKED_VIEW) -> str:
        """What follows FROM: the view, or a relation with its columns, masked if that was asked for."""
        return masked(relation) if self.good_levels else relation

    def parameters(self) -> dict[str, Any]:
        """The values of the placeholders in `where`."""
        values: dict[str, Any] = {
            "start": self.start,
            "end": self.end,
            "platforms": list(self.platforms),
            "grid": self.grid,
            "qualities": list(self.qualities),
            "radius": self.radius or DEFAULT_RADIUS,
            "region": self.region,
            "nearest": self.nearest,
            "within": timedelta(hours=self.within),
        }
        if self.bbox:
            values["west"], values["south"], values["east"], values["north"] = self.bbox
        if self.near:
            values["latitude"], values["longitude"] = self.near
        if self.revisions:
            values["after"], values["until"] = self.revisions
        for index, period in enumerate(self.periods):
            values[f"from_{index}"], values[f"to_{index}"] = period
        return values

    def where(self, level1: bool = False) -> tuple[str, dict[str, Any]]:
        """A condition on `l2db.soundings`, or on `l2db.observations`, and its parameters."""
        periods = " OR ".join(f"time >= %(from_{n})s AND time < %(to_{n})s" for n in range(len(self.periods)))
        criteria: dict[str, object] = {
            "time >= %(start)s": self.start,
            "time < %(end)s": self.end,
            "platform = ANY(%(platforms)s::text[])": self.platforms,
            "l2db.in_box(location, %(west)s, %(south)s, %(east)s, %(north)s)": self.bbox,
            "l2db.is_near(location, %(latitude)s, %(longitude)s, %(radius)s)": self.near,
            "l2db.in_region(location, l2db.region(%(region)s))": self.region,
            "revision > %(after)s AND revision <= %(until)s": self.revisions,
            f"({periods})": self.periods,
        }
        if level1:
            criteria["instrument = %(grid)s"] = self.grid
            # Only the time of a line is indexed.
            criteria[f"line_time > %(start)s - interval '{LONGEST_SCAN_PERIOD:g} seconds'"] = self.start
            criteria["line_time < %(end)s"] = self.end
        else:
            criteria["grid = %(grid)s"] = self.grid
            criteria["quality = ANY(%(qualities)s::text[])"] = self.qualities
        condition = " AND ".join(condition for condition, given in criteria.items() if given) or "true"
        if self.nearest:
            condition = f"({_KEY}) = ({NEAREST}) AND {condition}"
        elif self.latest:
            condition = f"({_KEY}) = ({(LATEST_OVERPASS if self.near else LATEST).format(condition=condition)})"
        return condition, self.parameters()
