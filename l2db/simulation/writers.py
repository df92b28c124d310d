"""Simulated data in the formats that real data come in: WMO BUFR, GRIB 2 and IGRA2 text."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from l2db.ingest import planck
from l2db.ingest.auxiliary import ForecastField, Sonde
from l2db.ingest.catalogue import ATMS, IASI, Instrument, iasi_wavenumber
from l2db.ingest.readers.bufr import ATOVS_SENSORS
from l2db.ingest.readers.sondes import FREEZING_POINT
from l2db.ingest.spectra import TO_MILLIWATTS_AND_CENTIMETRES
from l2db.ingest.swath import Swath, view_offsets
from l2db.ingest.times import SECOND, to_datetime
from l2db.ingest.views import Views
from l2db.queries.products.bufr_message import TO_THE_MILLISECOND, encode

SUBSETS = 2000  # in a message, as in real feeds
GEOMETRY = {
    "latitude": "latitude",
    "longitude": "longitude",
    "zenith_angle": "satelliteZenithAngle",
    "azimuth_angle": "bearingOrAzimuth",
    "solar_zenith_angle": "solarZenithAngle",
    "solar_azimuth_angle": "solarAzimuth",
}
IASI_BANDS = ((1, 2260, 7), (2261, 5420, 8), (5421, 8461, 9))  # first and last channel, and the power of ten
IASI_SUBSET: tuple[int, ...] = (
    1007,
    2019,
    5040,
    5041,
    5043,
    *TO_THE_MILLISECOND,
    5001,
    6001,
    7024,
    5021,
    7025,
    5022,
    20081,
)
IASI_SUBSET += (103003, 25140, 25141, 25142, 104000 + len(IASI.channels), 201136, 5042, 201000, 14046)
GRIB_PARAMETERS = {  # category, number, kind of surface, and the factor to GRIB's units
    "temperature": (0, 0, 100, 1.0),
    "specific_humidity": (1, 0, 100, 1.0),
    "surface_pressure": (3, 0, 1, 100.0),
    "skin_temperature": (0, 0, 1, 1.0),
    "elevation": (3, 5, 1, 1.0),
    "wind_u": (2, 2, 103, 1.0),
    "wind_v": (2, 3, 103, 1.0),
}


def _channel_values(instrument: Instrument, temperature: np.ndarray) -> tuple[tuple[int, ...], dict[str, ArrayLike]]:
    values: dict[str, ArrayLike] = {}
    if instrument == IASI:
        for rank, band in enumerate(IASI_BANDS, 1):
            values |= dict(
                zip(
                    (f"#{rank}#{key}" for key in ("startChannel", "endChannel", "channelScaleFactor")),
                    band,
                    strict=True,
                )
            )
        for rank, channel in enumerate(IASI.channels, 1):
            digits = next(digits for _, last, digits in IASI_BANDS if channel <= last)
            radiance = (
                planck.radiance(temperature[:, rank - 1], np.array(iasi_wavenumber(channel)))
                / TO_MILLIWATTS_AND_CENTIMETRES
            )
            values |= {f"#{rank}#channelNumber": channel, f"#{rank}#scaledIasiRadiance": radiance * 10.0**digits}
        return IASI_SUBSET, values | {"#1#satelliteInstruments": IASI.wmo_code}
    if instrument == ATMS:
        for rank in ATMS.channels:
            values |= {f"#{rank}#channelNumber": rank, f"#{rank}#brightnessTemperature": temperature[:, rank - 1]}
        return (310061,), values | {"#1#satelliteInstruments": ATMS.wmo_code}
    sensor, first_code = next((code, first) for code, (each, first) in ATOVS_SENSORS.items() if each == instrument)
    for rank in instrument.channels:
        values[f"#{rank}#tovsOrAtovsOrAvhrrInstrumentationChannelNumber"] = first_code + rank - 1
        values[f"#{rank}#brightnessTemperature"] = temperature[:, rank - 1]
    return (310008,), values | {"#1#satelliteSensorIndicator": sensor, "#1#satelliteAntennaCorrectionsVersionNumber": 1}


def as_bufr(views: Views, subsets: int = SUBSETS) -> bytes:
    """With a time for each view."""
    instrument, messages = views.instrument, []
    for first in range(0, len(views), subsets):
        fields = {name: values[first : first + subsets] for name, values in views.fields.items()}
        descriptors, values = _channel_values(instrument, fields["brightness_temperature"])
        values |= {f"#1#{key}": fields[name] for name, key in GEOMETRY.items()} | {
            "#1#satelliteIdentifier": views.platform.wmo_code,
            "#1#orbitNumber": fields["orbit"],
            "#1#scanLineNumber": np.round(fields["time"] / SECOND / instrument.scan_period) % 255,
            "#1#fieldOfViewNumber": fields["position"] + (instrument != IASI),
        }
        values |= {"#1#cloudAmountInSegment": 100 * fields["cloud_fraction"]} if instrument == IASI else {}
        replications = (
            {"inputExtendedDelayedDescriptorReplicationFactor": [len(ATMS.channels)]} if instrument == ATMS else None
        )
        messages.append(
            encode(descriptors, values, fields["time"] + view_offsets(instrument)[fields["position"]], replications)
        )
    return b"".join(messages)


def write_bufr(path: Path, swath: Swath) -> Path:
    path.write_bytes(as_bufr(Views.of(swath, swath.located)))
    return path


def write_grib(path: Path, fields: Iterable[ForecastField]) -> Path:
    import eccodes

    with path.open("wb") as file:
        for field in fields:
            (category, number, surface, factor), (rows, columns) = GRIB_PARAMETERS[field.variable], field.values.shape
            grid, run = field.grid, to_datetime(field.reference_time)
            keys = {
                "centre": 7,
                "dataDate": int(f"{run:%Y%m%d}"),
                "dataTime": int(f"{run:%H%M}"),
                "forecastTime": (field.valid_time - field.reference_time) // (3600 * SECOND),
                "parameterCategory": category,
                "parameterNumber": number,
                "typeOfFirstFixedSurface": surface,
                "scaleFactorOfFirstFixedSurface": 0,
                "scaledValueOfFirstFixedSurface": {100: round(100 * field.level), 103: 10, 1: 0}[surface],
                "Ni": columns,
                "Nj": rows,
                "jScansPositively": 1,
                "latitudeOfFirstGridPointInDegrees": grid.south,
                "longitudeOfFirstGridPointInDegrees": grid.west,
                "latitudeOfLastGridPointInDegrees": grid.south + (rows - 1) * grid.latitude_step,
                "longitudeOfLastGridPointInDegrees": (grid.west + (columns - 1) * grid.longitude_step) % 360,
                "iDirectionIncrementInDegrees": grid.longitude_step,
                "jDirectionIncrementInDegrees": grid.latitude_step,
                "bitsPerValue": 16,
            }
            handle = eccodes.codes_grib_new_from_samples("regular_ll_pl_grib2")
            for key, value in keys.items():
                eccodes.codes_set(handle, key, value)
            eccodes.codes_set_values(handle, field.values.ravel().astype(float) * factor)
            eccodes.codes_write(handle, file)
            eccodes.codes_release(handle)
    return path


def write_igra(path: Path, sondes: Iterable[Sonde]) -> Path:
    lines = []
    for sonde in sondes:
        launch, place = to_datetime(sonde.time), f"{sonde.latitude * 1e4:7.0f} {sonde.longitude * 1e4:8.0f}"
        lines.append(
            f"#ZZM{sonde.station:0>8} {launch:%Y %m %d %H %H%M} {len(sonde.pressure):4} {'simulate':17} {place}"
        )
        logarithm = np.log(sonde.specific_humidity * sonde.pressure / (0.622 + 0.378 * sonde.specific_humidity) / 6.112)
        celsius = sonde.temperature - FREEZING_POINT
        depression = np.maximum(celsius - 243.5 * logarithm / (17.67 - logarithm), 0)
        for pressure, warmth, dryness in list(zip(sonde.pressure, celsius, depression, strict=True))[::-1]:
            lines.append(
                f"20 -9999 {100 * pressure:6.0f} -9999 {10 * warmth:5.0f} -9999 {10 * dryness:5.0f} -9999 -9999"
            )
    path.write_text("\n".join(lines) + "\n")
    return path
