"""EPS native level 1b for AMSU-A, MHS and HIRS, and level 1c for IASI."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import planck, quality
from l2db.ingest.catalogue import AMSU_A, HIRS, IASI, MHS, Platform, channel_constants, platform_with
from l2db.ingest.errors import Problem, UnreadableError
from l2db.ingest.readers.eps_records import DUMMY_GROUP, RECORD_HEADER, RecordClass, eps_time, main_header, records
from l2db.ingest.readers.layout import all_views, layout, scaled, set_geometry
from l2db.ingest.source import ReadOptions, Source
from l2db.ingest.spectra import IASI_SAMPLES, spectral_fields
from l2db.ingest.swath import CLUSTERS, IMAGER_CHANNELS, Swath, ViewFlag
from l2db.ingest.views import Views

INSTRUMENTS = {"AMSA": AMSU_A, "MHSx": MHS, "HIRS": HIRS, "IASI": IASI}
ANGLE_ORDER = ("solar_zenith_angle", "zenith_angle", "solar_azimuth_angle", "azimuth_angle")
VARIABLE_SCALE = np.dtype([("digits", "i1"), ("value", ">i4")])
IASI_BAND_WIDTHS = (2261, 3160, 3040)
BLOCK_BYTES = 1 << 20


def _line(size: int, views: int, status: int, channels: int, angles: int, **rest: tuple) -> np.dtype:
    words = {
        "status": (status, ">u4"),
        "line_quality": (status + 4, ">u4"),
        "channel_quality": (status + 8, ">u2", channels),
    }
    geometry = {"angles": (angles, ">i2", views, 4), "location": (angles + 8 * views, ">i4", views, 2)}
    return layout(size, header=(0, RECORD_HEADER), **words, **geometry, **rest)


LINES = {
    AMSU_A: _line(3464, 30, 2442, 15, 1842, radiance=(22, ">i4", 30, 15), view_quality=(1822, ">u2", 1)),
    MHS: _line(4316, 90, 2352, 5, 2598, radiance=(83, ">i4", 90, 5), view_quality=(1883, ">u4", 90)),
    # Each HIRS view has a 4-byte header before its 20 radiances.
    HIRS: _line(
        6884, 56, 26, 19, 5172, radiance=(74, ">i4", 56, 21), scan_type=(24, ">u2"), clear_sky=(6772, ">u2", 56)
    ),
    IASI: layout(
        2728908,
        header=(0, RECORD_HEADER),
        bad_band=(255260, "u1", 120, 3),
        location=(255893, ">i4", 120, 2),
        satellite=(256853, ">i4", 120, 2),
        sun=(263813, ">i4", 120, 2),
        first_sample=(276782, ">i4"),
        spectrum=(276790, ">i2", 120, 8700),
        cluster_count=(2365814, ">i4", 120),
        cluster_coverage=(2366294, VARIABLE_SCALE, 120, CLUSTERS, 1),
        cluster_mean=(2377214, VARIABLE_SCALE, 120, CLUSTERS, IMAGER_CHANNELS),
        cluster_deviation=(2402414, VARIABLE_SCALE, 120, CLUSTERS, IMAGER_CHANNELS),
        cloud_percent=(2728548, "u1", 120),
        imager_quality=(2728788, "u1", 120),
    ),
}
AUXILIARY = {
    MHS: layout(478, constants=(418, ">i4", 5, 3)),
    IASI: layout(84, bands=(20, ">i2"), first=(22, ">i2", 10), last=(42, ">i2", 10), digits=(62, ">i2", 10)),
}


def _atovs(swath: Swath, lines: NDArray, auxiliary: np.void | None) -> None:
    instrument, count = swath.instrument, len(swath.instrument.channels)
    set_geometry(swath, lines["location"], lines["angles"], ANGLE_ORDER)
    constants = np.array(channel_constants(swath.platform, instrument))
    if auxiliary is not None and (auxiliary["constants"][:, [0, 2]] > 0).all():
        constants = auxiliary["constants"].T / 1e6
    if instrument == HIRS:
        radiance, bad = lines["radiance"][..., 1 : count + 1], (lines["scan_type"] != 0)[:, None, None]
        swath.fields["cloud_fraction"] = 1 - scaled(lines["clear_sky"], 4)
    else:
        radiance, bad = (
            lines["radiance"],
            quality.bad_channels(lines["view_quality"] & ~np.uint16(instrument == AMSU_A), count),
        )
        swath["flags"][:] = ViewFlag.ANTENNA_TEMPERATURE
    swath["brightness_temperature"][:] = planck.brightness_temperature(scaled(radiance, 7), *constants)
    words = quality.from_native(
        lines["status"][:, None], lines["line_quality"][:, None], lines["channel_quality"][:, None]
    )
    quality.apply_quality(swath.fields, *words, bad, instrument.infrared)


def _iasi(swath: Swath, line: np.void, scales: np.void | None, options: ReadOptions) -> None:
    if scales is None:
        raise UnreadableError("the IASI product has no record of scale factors")
    samples, scale = line["first_sample"] + np.arange(IASI_SAMPLES), np.full(IASI_SAMPLES, np.nan)
    for first, last, digits in list(zip(scales["first"], scales["last"], scales["digits"], strict=True))[
        : scales["bands"]
    ]:
        scale[(samples >= first) & (samples <= last)] = 10.0 ** -float(np.clip(digits, -30, 30))
    radiance = line["spectrum"][:, :IASI_SAMPLES] * scale
    radiance[np.repeat(line["bad_band"] != 0, IASI_BAND_WIDTHS, axis=1)] = np.nan
    fields = {"position": np.arange(IASI.positions), "cloud_fraction": scaled(line["cloud_percent"], 2)}
    fields["flags"] = ViewFlag.CORRUPT * line["bad_band"].any(axis=1) | ViewFlag.IMAGER_DEGRADED * (
        line["imager_quality"] >= 128
    )
    for name, pair in {
        "location": ("longitude", "latitude"),
        "satellite": ANGLE_ORDER[1::2],
        "sun": ANGLE_ORDER[::2],
    }.items():
        fields.update(zip(pair, scaled(line[name], 6).T, strict=True))
    parts = np.concatenate([line[f"cluster_{name}"] for name in ("coverage", "mean", "deviation")], axis=-1)
    clusters = parts["value"] * 10.0 ** -np.clip(parts["digits"], -20, 30).astype(float)
    clusters[np.arange(CLUSTERS) >= line["cluster_count"][:, None]] = 0
    # Coverage is a percentage in some products and a fraction in others.
    total = clusters[..., 0].sum(axis=1)[:, None]
    clusters[..., 0] /= np.where(total > 0, total, np.nan)
    fields["clusters"] = np.where(total[..., None] > 0, clusters, np.nan).astype(np.float32)
    fields |= spectral_fields(np.arange(1, IASI_SAMPLES + 1), radiance, fields, options)
    swath.fields.update({name: values[None] for name, values in fields.items() if name != "position"})


def _identify(header: dict[str, str]) -> tuple[Platform, np.dtype]:
    name, level = header.get("INSTRUMENT_ID", ""), header.get("PROCESSING_LEVEL", "")
    if name not in INSTRUMENTS or level != ("1C" if name == "IASI" else "1B"):
        raise UnreadableError(f"an EPS product of {name} at level {level} is not sounder level 1")
    return platform_with("eps_code", header.get("SPACECRAFT_ID"), INSTRUMENTS[name]), LINES[INSTRUMENTS[name]]


def read_eps(source: Source) -> Iterator[Views | Problem]:
    walk = records(source)
    header = main_header(next(walk)[1])
    try:
        platform, record = _identify(header)
    except UnreadableError:
        sum(1 for _ in walk)
        raise
    instrument, auxiliary, orbit = INSTRUMENTS[header["INSTRUMENT_ID"]], None, header.get("ORBIT_START", "")

    def decoded(block: list[bytes]) -> Views:
        lines = np.frombuffer(b"".join(block), record)
        swath = Swath.blank(platform, instrument, eps_time(lines["header"]["start"]))
        swath.orbit[:] = int(orbit) if orbit.isdecimal() and len(orbit) < 9 else -1
        if instrument == IASI:
            _iasi(swath, lines[0], auxiliary, source.options)
        else:
            _atovs(swath, lines, auxiliary)
        return all_views(swath)

    block: list[bytes] = []
    try:
        for head, data in walk:
            if (
                head["kind"] == RecordClass.GIADR
                and instrument in AUXILIARY
                and len(data) == AUXILIARY[instrument].itemsize
            ):
                auxiliary = np.frombuffer(data, AUXILIARY[instrument])[0]
            elif head["kind"] == RecordClass.MDR and head["group"] != DUMMY_GROUP:
                if len(data) != record.itemsize:
                    yield Problem(f"{instrument.name} records of {len(data)} bytes are of an unknown version")
                    continue
                block.append(data)
                if len(block) * record.itemsize >= BLOCK_BYTES and source.may_decode():
                    full, block = block, []
                    yield decoded(full)
    except UnreadableError as error:
        yield Problem(error)
    if block:
        yield decoded(block)
