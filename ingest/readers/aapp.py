"""AAPP level 1c for AMSU-A, AMSU-B, MHS and HIRS, in either byte order. Its temperatures need no antenna correction."""

from collections.abc import Callable, Iterator

import numpy as np

from l2db.ingest import quality
from l2db.ingest.catalogue import AMSU_A, AMSU_B, HIRS, MHS, Instrument, platform_with
from l2db.ingest.readers.layout import all_views, fixed_records, layout, scaled, set_geometry
from l2db.ingest.source import Source
from l2db.ingest.swath import ANGLES, Swath
from l2db.ingest.times import from_day_of_year
from l2db.ingest.views import Views

INSTRUMENTS = {5: HIRS, 10: AMSU_A, 11: AMSU_B, 12: MHS}
# Words in a record; the first word, from 1, of the positions, the angles and the temperatures; channels stored.
WORDS = {
    AMSU_A: (768, 26, 86, 209, 15),
    AMSU_B: (1152, 15, 195, 558, 5),
    MHS: (1152, 15, 195, 558, 5),
    HIRS: (1664, 31, 143, 370, 20),
}


def header_layout(order: str) -> np.dtype:
    offsets = {"records": 20, "satellite": 24, "instrument": 28, "orbit": 40, "year": 44, "day": 48}
    return layout(76, **{name: (offset, f"{order}i4") for name, offset in offsets.items()})


def line_layout(instrument: Instrument, order: str) -> np.dtype:
    size, location, angles, temperature, channels = WORDS[instrument]
    word, views = f"{order}i4", instrument.positions
    return layout(
        4 * size,
        year=(4, word),
        day=(8, word),
        milliseconds=(12, word),
        status=(16, word),
        line_quality=(20, word),
        channel_quality=(24, word, len(instrument.channels)),
        location=(4 * (location - 1), word, views, 2),
        angles=(4 * (angles - 1), word, views, 4),
        temperature=(4 * (temperature - 1), word, views, channels),
        view_quality=(4 * (temperature - 1 + views * channels), word, views),
    )


def _byte_order(head: bytes) -> str | None:
    for order in "<>" if len(head) >= 76 else "":
        header = np.frombuffer(head, header_layout(order), 1)[0]
        dated = 1998 <= header["year"] <= 2200 and 1 <= header["day"] <= 366
        if dated and int(header["instrument"]) in INSTRUMENTS and 0 <= header["records"] < 10:
            return order
    return None


def is_aapp(head: bytes) -> bool:
    return _byte_order(head) is not None


def read_aapp(source: Source, starts_file: Callable[[bytes], bool]) -> Iterator[Views]:
    order = _byte_order(source.peek(76)) or "<"
    header = np.frombuffer(source.peek(76), header_layout(order))[0]
    instrument, number = INSTRUMENTS[int(header["instrument"])], int(header["satellite"])
    record, count = line_layout(instrument, order), len(instrument.channels)
    source.offset += record.itemsize * max(int(header["records"]), 1)
    platform = platform_with("eps_code", f"M{number:02}" if number < 4 else f"N{number}", instrument)
    for lines in fixed_records(source, record, starts_file):
        swath = Swath.blank(platform, instrument, from_day_of_year(lines["year"], lines["day"], lines["milliseconds"]))
        swath.orbit[:] = header["orbit"]
        set_geometry(swath, lines["location"], lines["angles"], ANGLES)
        swath["brightness_temperature"][:] = scaled(lines["temperature"][..., :count], 2)
        words = quality.from_native(
            lines["status"][:, None], lines["line_quality"][:, None], lines["channel_quality"][:, None]
        )
        quality.apply_quality(
            swath.fields, *words, quality.bad_channels(lines["view_quality"], count), instrument.infrared
        )
        yield all_views(swath)
