"""From loose views to scan lines: acceptance checks, and the rule that decides between copies of a view."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.catalogue import Instrument, Platform
from l2db.ingest.errors import Problem
from l2db.ingest.swath import ANGLES, Swath, view_offsets
from l2db.ingest.times import DAY, SECOND, from_calendar

FIRST_LAUNCH = int(from_calendar(1998, 5, 13, 0, 0, 0))
WILD_SECONDS, WILD_DISTANCE = 900, 2600.0  # km: so long apart, two views cannot be this close
WILD_NEIGHBOURS = 6

# The archive keeps these as integers: value = offset + step * stored.
QUANTA = {
    "latitude": (1e-5, 0.0),
    "longitude": (1e-5, 0.0),
    "zenith_angle": (0.01, 0.0),
    "azimuth_angle": (0.01, 180.0),
    "solar_zenith_angle": (0.01, 0.0),
    "solar_azimuth_angle": (0.01, 180.0),
    "cloud_fraction": (1e-4, 0.0),
    "brightness_temperature": (0.01, 300.0),
}
STORABLE = (1.0, 600.0)  # K


@dataclass
class Views:
    """Views in any order. `fields` has a Swath's, by view, and time (of the line), position (from 0) and orbit."""

    platform: Platform
    instrument: Instrument
    fields: dict[str, NDArray]

    def __len__(self) -> int:
        return len(self.fields["time"])

    def where(self, chosen: NDArray) -> "Views":
        return Views(self.platform, self.instrument, {name: values[chosen] for name, values in self.fields.items()})

    @classmethod
    def of(cls, swath: Swath, chosen: NDArray) -> "Views":
        line, position = np.nonzero(chosen)
        fields = {name: values[line, position] for name, values in swath.fields.items()}
        return cls(
            swath.platform,
            swath.instrument,
            fields | {"time": swath.time[line], "position": position, "orbit": swath.orbit[line]},
        )

    @classmethod
    def joined(cls, parts: list["Views"]) -> "Views":
        """A field that some parts lack is NaN there."""
        examples = {name: values for part in parts for name, values in part.fields.items()}

        def column(part: Views, name: str) -> NDArray:
            shape = (len(part), *examples[name].shape[1:])
            given = part.fields.get(name)
            return given if given is not None and given.shape == shape else np.full(shape, np.nan, np.float32)

        fields = {name: np.concatenate([column(part, name) for part in parts]) for name in examples}
        return cls(parts[0].platform, parts[0].instrument, fields)


def quantised(name: str, values: NDArray) -> NDArray:
    """As floats, with NaN kept."""
    step, offset = QUANTA[name]
    return np.round((values.astype(np.float64) - offset) / step)


def _wild_times(views: Views) -> NDArray:
    """Views whose time most of their neighbours in the file contradict, although they are of the same place."""
    times = views.fields["time"]
    starts = np.flatnonzero(np.abs(np.diff(times, prepend=-1)) > views.instrument.time_tolerance)
    place = sphere.unit_vectors(views.fields["latitude"][starts], views.fields["longitude"][starts])
    runs = np.column_stack([times[starts] / SECOND, place])
    padded = np.pad(runs, ((WILD_NEIGHBOURS, WILD_NEIGHBOURS), (0, 0)), constant_values=np.nan)
    apart = sliding_window_view(padded, 2 * WILD_NEIGHBOURS + 1, axis=0) - runs[..., None]
    close = np.linalg.norm(apart[:, 1:], axis=1) * sphere.EARTH_RADIUS < WILD_DISTANCE
    against = (close & (np.abs(apart[:, 0]) > WILD_SECONDS)).sum(axis=1)
    wild = against >= np.maximum(0.65 * (np.isfinite(apart[:, 0]).sum(axis=1) - 1), 2)
    return np.repeat(wild, np.diff(starts, append=len(times)))


def _completed(views: Views) -> Views:
    """Angles in their usual ranges, and computed where a file lacks them."""
    fields, instrument = views.fields, views.instrument
    fields["longitude"] = sphere.wrapped(fields["longitude"])
    fields["zenith_angle"] = np.abs(fields["zenith_angle"])
    if (lacking := ~(fields["zenith_angle"] < 90)).any():
        steps = instrument.positions // instrument.pixels_per_view
        scan = (fields["position"] // instrument.pixels_per_view - (steps - 1) / 2) * instrument.step_angle
        fields["zenith_angle"][lacking] = sphere.zenith_angle(np.abs(scan[lacking]), views.platform.altitude)
    if (lacking := ~((fields["solar_zenith_angle"] >= 0) & (fields["solar_zenith_angle"] <= 180))).any():
        angles = sphere.look_angles(
            fields["latitude"][lacking], fields["longitude"][lacking], sphere.sun_direction(fields["time"][lacking])
        )
        fields["solar_zenith_angle"][lacking], fields["solar_azimuth_angle"][lacking] = angles
    for name in ANGLES[1::2]:
        fields[name] = fields[name] % 360
    fields["cloud_fraction"][~((fields["cloud_fraction"] >= 0) & (fields["cloud_fraction"] <= 1))] = np.nan
    temperature = fields["brightness_temperature"]
    temperature[~((temperature > STORABLE[0]) & (temperature < STORABLE[1]))] = np.nan
    return views


def accept(views: Views) -> Iterator[Swath | Problem]:
    """The lines that the views make, and what had to be left out."""
    fields, instrument = views.fields, views.instrument
    latitude, longitude, times = fields["latitude"], fields["longitude"], fields["time"]
    # A view that its source declares unlocated has NaN there. That is no damage to the file.
    located = np.isfinite(latitude + longitude)
    faults = {
        "an impossible position": ~((np.abs(latitude) <= 90) & (np.abs(longitude) <= 360))
        | (latitude == 0) & (longitude == 0),
        "an impossible time": (times < FIRST_LAUNCH) | (times > time.time() * SECOND + DAY),
        "an impossible scan position": (fields["position"] < 0) | (fields["position"] >= instrument.positions),
    }
    views = views.where(located & ~np.any(list(faults.values()), axis=0))
    counts = {fault: int((where & located).sum()) for fault, where in faults.items()}
    if len(views):
        wild = _wild_times(views)
        counts["a time that their neighbours contradict"], views = int(wild.sum()), views.where(~wild)
    for fault, count in counts.items():
        if count:
            yield Problem(f"{count} {instrument.name} views have {fault}")
    if len(views):
        yield assemble(_completed(views))


def _preference(views: Views) -> list[NDArray]:
    """Sort keys, the weightiest last: the most good values win, then the newer file, then content as a tie-break."""
    fields = views.fields
    low, high = views.instrument.plausible_range
    good = ((fields["brightness_temperature"] >= low) & (fields["brightness_temperature"] <= high)).sum(axis=1)
    content = [np.nan_to_num(quantised(name, fields[name]), nan=-1e9).reshape(len(views), -1) for name in QUANTA]
    return [-fields["flags"], *np.hstack(content).T, fields.get("made", good), good]


def assemble(views: Views) -> Swath:
    """One line for each cluster of times, and the preferred copy of each view. Their order does not matter."""
    instrument, fields = views.instrument, views.fields
    order = np.argsort(fields["time"], kind="stable")
    line = np.empty(len(views), np.intp)
    line[order] = np.cumsum(
        np.diff(fields["time"][order], prepend=fields["time"][order[0]]) > instrument.time_tolerance
    )

    # A line's time is read at its earliest view, from a copy that was not cut to the second if there is one.
    cut = (fields["time"] % SECOND == 0) | (
        (fields["time"] + view_offsets(instrument)[fields["position"]]) % SECOND == 0
    )
    order = np.lexsort((fields["time"], cut, fields["position"], line))
    swath = Swath.blank(views.platform, instrument, fields["time"][order[np.diff(line[order], prepend=-1) > 0]])
    np.maximum.at(swath.orbit, line, fields["orbit"].astype(np.int32))

    slot = line * instrument.positions + fields["position"]
    contested = np.bincount(slot)[slot] > 1
    chosen = np.flatnonzero(~contested)
    if contested.any():
        rivals = np.flatnonzero(contested)
        ranked = rivals[np.lexsort((*_preference(views.where(rivals)), slot[rivals]))]
        chosen = np.concatenate([chosen, ranked[np.diff(slot[ranked], append=-1) != 0]])
    for name in fields.keys() - {"time", "position", "orbit"}:
        values = fields[name]
        if name not in swath.fields:
            blank = np.nan if values.dtype.kind == "f" else 0
            swath.fields[name] = np.full((len(swath), instrument.positions, *values.shape[1:]), blank, values.dtype)
        swath.fields[name][line[chosen], fields["position"][chosen]] = values[chosen]
    return swath
