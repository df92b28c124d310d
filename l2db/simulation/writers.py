"""Simulated data in the formats that real data come in: WMO BUFR, GRIB 2 and IGRA2 text."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from l2db.ingest import planck
from l2db.ingest.auxiliary import ForecastField, Sonde
from l2db.ingest.catalogue import Kind
from l2db.ingest.errors import L2dbError
from l2db.ingest.observations import Observations
from l2db.ingest.readers import descriptors as element
from l2db.ingest.readers.sondes import (
    FREEZING_POINT,
    IGRA_PER_DEGREE,
    MOLAR_MASS_RATIO,
    SATURATION_AT_FREEZING,
    celsius_at_saturation,
)
from l2db.ingest.spectra import TO_MILLIWATTS_AND_CENTIMETRES
from l2db.ingest.swath import Swath, fov_offsets
from l2db.ingest.times import HOUR, SECOND, to_datetime
from l2db.queries.products.bufr_message import TO_THE_MILLISECOND, encode

SUBSETS = 2000  # in a message, as in real feeds
LINE_NUMBERS = 255  # after which the counter starts again
ATOVS_SEQUENCE = 310008
ATOVS_MOST_CHANNELS = 19  # with a brightness temperature
ATOVS_LAST_CHANNEL_CODE = 62
MICROWAVE_SEQUENCE = 310061
MICROWAVE_LAST_CHANNEL = 62
# WMO has none for MWTS-3, which gets FY-3's head (3-10-068) and 17 of its groups for a channel (3-10-069).
OWN_SEQUENCES = {"mws": (310082,), "mwts-2": (310070,), "mwhs-2": (310071,), "mwts-3": (310068, 101017, 310069)}
OWN_SEQUENCES_TABLES = 40  # the first version of the master table that has them all
ANTENNA_CORRECTED = 1  # as the version number of the correction
# Operators that give channel numbers 8 more bits, and take them away again.
WIDEN = 201136
END_WIDENING = 201000


class ScaleBand(NamedTuple):
    """Channels whose radiances are written with one power of ten."""

    first: int
    last: int
    digits: int


SCALE_BANDS = (ScaleBand(1, 2260, 7), ScaleBand(2261, 5420, 8), ScaleBand(5421, 8461, 9))
SPECTRUM_HEAD = (
    element.SATELLITE,
    element.INSTRUMENT,
    element.ORBIT,
    element.SCAN_LINE,
    element.FOV_NUMBER,
    *TO_THE_MILLISECOND,
    element.LATITUDE,
    element.LONGITUDE,
    element.ZENITH_ANGLE,
    element.AZIMUTH_ANGLE,
    element.SOLAR_ZENITH_ANGLE,
    element.SOLAR_AZIMUTH_ANGLE,
    element.CLOUD_AMOUNT,
)


class GribParameter(NamedTuple):
    category: int
    number: int
    surface: int
    factor: float = 1.0  # to GRIB's units


# Types of fixed surface (code table 4.5).
GROUND = 1
ISOBARIC = 100
ABOVE_GROUND = 103
WIND_HEIGHT = 10  # m
NCEP = 7  # the centre
GRIB_PARAMETERS = {
    "temperature": GribParameter(0, 0, ISOBARIC),
    "specific_humidity": GribParameter(1, 0, ISOBARIC),
    "surface_pressure": GribParameter(3, 0, GROUND, factor=100.0),
    "skin_temperature": GribParameter(0, 0, GROUND),
    "elevation": GribParameter(3, 5, GROUND),
    "wind_u": GribParameter(2, 2, ABOVE_GROUND),
    "wind_v": GribParameter(2, 3, ABOVE_GROUND),
}


def _common_values(fovs: Observations, first_position: int = 1) -> dict[str, ArrayLike]:
    """By ecCodes' keys."""
    return {
        "#1#satelliteIdentifier": fovs.platform.wmo_code,
        "#1#orbitNumber": fovs.orbit,
        "#1#scanLineNumber": np.round(fovs.time / SECOND / fovs.instrument.scan_period) % LINE_NUMBERS,
        "#1#fieldOfViewNumber": fovs.position + first_position,
        "#1#latitude": fovs.latitude,
        "#1#longitude": fovs.longitude,
        "#1#satelliteZenithAngle": fovs.zenith_angle,
        "#1#bearingOrAzimuth": fovs.azimuth_angle,
        "#1#solarZenithAngle": fovs.solar_zenith_angle,
        "#1#solarAzimuth": fovs.solar_azimuth_angle,
    }


def _fov_times(fovs: Observations) -> NDArray:
    return fovs.time + fov_offsets(fovs.instrument)[fovs.position]


def _atovs_message(fovs: Observations, sensor: int, code_of_channel_1: int) -> bytes:
    codes = [code_of_channel_1 + number - 1 for number in fovs.instrument.channel_numbers]
    if len(codes) > ATOVS_MOST_CHANNELS or codes[-1] > ATOVS_LAST_CHANNEL_CODE:
        raise L2dbError(f"the channels of {fovs.instrument.name} do not fit into BUFR sequence 3-10-008")
    values = _common_values(fovs)
    values["#1#satelliteSensorIndicator"] = sensor
    values["#1#satelliteAntennaCorrectionsVersionNumber"] = ANTENNA_CORRECTED
    for rank, code in enumerate(codes, 1):
        values[f"#{rank}#tovsOrAtovsOrAvhrrInstrumentationChannelNumber"] = code
        values[f"#{rank}#brightnessTemperature"] = fovs.brightness_temperature[:, rank - 1]
    return encode([ATOVS_SEQUENCE], values, _fov_times(fovs))


def _microwave_message(fovs: Observations) -> bytes:
    numbers = fovs.instrument.channel_numbers
    if numbers[-1] > MICROWAVE_LAST_CHANNEL:
        raise L2dbError(f"the channels of {fovs.instrument.name} do not fit into BUFR sequence 3-10-061")
    values = _common_values(fovs)
    values["#1#satelliteInstruments"] = fovs.instrument.wmo_code
    for rank, number in enumerate(numbers, 1):
        values[f"#{rank}#channelNumber"] = number
        values[f"#{rank}#brightnessTemperature"] = fovs.brightness_temperature[:, rank - 1]
    if sequence := OWN_SEQUENCES.get(fovs.instrument.name):
        return encode(sequence, values, _fov_times(fovs), masterTablesVersionNumber=OWN_SEQUENCES_TABLES)
    replications = {"inputExtendedDelayedDescriptorReplicationFactor": [len(numbers)]}
    return encode([MICROWAVE_SEQUENCE], values, _fov_times(fovs), replications)


def _repeated(count: int, *descriptors: int) -> tuple[int, ...]:
    """After the replication descriptor 1-XX-YYY, which repeats XX descriptors YYY times."""
    return (100_000 + 1000 * len(descriptors) + count, *descriptors)


def _spectrum_message(fovs: Observations) -> bytes:
    """With the elements of IASI level 1c, for the stored channels alone."""
    channels = fovs.instrument.channels
    values = _common_values(fovs, first_position=0)
    values["#1#satelliteInstruments"] = fovs.instrument.wmo_code
    values["#1#cloudAmountInSegment"] = 100 * fovs.cloud_fraction
    for rank, band in enumerate(SCALE_BANDS, 1):
        values[f"#{rank}#startChannel"] = band.first
        values[f"#{rank}#endChannel"] = band.last
        values[f"#{rank}#channelScaleFactor"] = band.digits
    for rank, channel in enumerate(channels, 1):
        digits = next(band.digits for band in SCALE_BANDS if channel.number <= band.last)
        milliwatts = planck.radiance(fovs.brightness_temperature[:, rank - 1], np.array(channel.wavenumber))
        values[f"#{rank}#channelNumber"] = channel.number
        values[f"#{rank}#scaledIasiRadiance"] = milliwatts / TO_MILLIWATTS_AND_CENTIMETRES * 10.0**digits
    descriptors = (
        *SPECTRUM_HEAD,
        *_repeated(len(SCALE_BANDS), element.START_CHANNEL, element.END_CHANNEL, element.CHANNEL_SCALE_FACTOR),
        *_repeated(len(channels), WIDEN, element.CHANNEL, END_WIDENING, element.SCALED_IASI_RADIANCE),
    )
    return encode(descriptors, values, _fov_times(fovs))


def _message(fovs: Observations) -> bytes:
    instrument = fovs.instrument
    if instrument.atovs_codes:
        return _atovs_message(fovs, *instrument.atovs_codes)
    if instrument.kind is Kind.INFRARED_SPECTROMETER:
        return _spectrum_message(fovs)
    if instrument.infrared:
        raise L2dbError(f"{instrument.name} cannot be written as BUFR: an infrared radiometer needs atovs_codes")
    return _microwave_message(fovs)


def as_bufr(observations: Observations, subsets: int = SUBSETS) -> bytes:
    """With a time for each FOV."""
    firsts = range(0, len(observations), subsets)
    return b"".join(_message(observations[first : first + subsets]) for first in firsts)


def write_bufr(path: Path, swath: Swath) -> Path:
    path.write_bytes(as_bufr(Observations.of(swath, swath.located)))
    return path


def _grib_keys(field: ForecastField) -> dict[str, float]:
    parameter = GRIB_PARAMETERS[field.variable]
    surface_values = {GROUND: 0, ISOBARIC: round(100 * field.level), ABOVE_GROUND: WIND_HEIGHT}
    run = to_datetime(field.reference_time)
    grid = field.grid
    rows, columns = field.values.shape
    return {
        "centre": NCEP,
        "dataDate": int(f"{run:%Y%m%d}"),
        "dataTime": int(f"{run:%H%M}"),
        "forecastTime": (field.valid_time - field.reference_time) // HOUR,
        "parameterCategory": parameter.category,
        "parameterNumber": parameter.number,
        "typeOfFirstFixedSurface": parameter.surface,
        "scaleFactorOfFirstFixedSurface": 0,
        "scaledValueOfFirstFixedSurface": surface_values[parameter.surface],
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


def write_grib(path: Path, fields: Iterable[ForecastField]) -> Path:
    import eccodes

    with path.open("wb") as file:
        for field in fields:
            handle = eccodes.codes_grib_new_from_samples("regular_ll_pl_grib2")
            for key, value in _grib_keys(field).items():
                eccodes.codes_set(handle, key, value)
            factor = GRIB_PARAMETERS[field.variable].factor
            eccodes.codes_set_values(handle, field.values.ravel().astype(float) * factor)
            eccodes.codes_write(handle, file)
            eccodes.codes_release(handle)
    return path


def _igra_lines(sonde: Sonde) -> Iterator[str]:
    """The header, then the levels from the ground up. -9999 is missing."""
    launch = to_datetime(sonde.time)
    place = f"{sonde.latitude * IGRA_PER_DEGREE:7.0f} {sonde.longitude * IGRA_PER_DEGREE:8.0f}"
    yield f"#ZZM{sonde.station:0>8} {launch:%Y %m %d %H %H%M} {len(sonde.pressure):4} {'simulate':17} {place}"

    humidity = sonde.specific_humidity
    vapour = humidity * sonde.pressure / (MOLAR_MASS_RATIO + (1 - MOLAR_MASS_RATIO) * humidity)
    celsius = sonde.temperature - FREEZING_POINT
    depression = np.maximum(celsius - celsius_at_saturation(np.log(vapour / SATURATION_AT_FREEZING)), 0)
    for level in reversed(range(len(sonde.pressure))):
        yield (
            f"20 -9999 {100 * sonde.pressure[level]:6.0f} -9999 {10 * celsius[level]:5.0f} "
            f"-9999 {10 * depression[level]:5.0f} -9999 -9999"
        )


def write_igra(path: Path, sondes: Iterable[Sonde]) -> Path:
    lines = [line for sonde in sondes for line in _igra_lines(sonde)]
    path.write_text("\n".join(lines) + "\n")
    return path
