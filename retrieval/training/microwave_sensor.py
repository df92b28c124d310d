"""A microwave sensor's coefficients from its declaration alone, through the line-by-line model."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from l2db.ingest import planck
from l2db.ingest.catalogue import Channel, Instrument, Platform
from l2db.ingest.errors import L2dbError
from l2db.retrieval import atmosphere
from l2db.retrieval.channels import channel_set, training_record
from l2db.retrieval.files import PACKAGED, Variables, write_arrays
from l2db.retrieval.forward import layout, sea
from l2db.retrieval.forward.spectroscopy import KIND, REFERENCE_CO2, sensor_coefficients
from l2db.retrieval.guess.climatology import COAST, ICE, LAND, SEA, load_climatology
from l2db.retrieval.guess.samples import draw_states
from l2db.retrieval.line_by_line import transfer
from l2db.retrieval.line_by_line.passbands import passbands
from l2db.retrieval.training.channel_statistics import train_channel_statistics
from l2db.retrieval.training.forward_model import ANTENNA, Table, fit_sensor
from l2db.retrieval.training.microwave_tests import train_microwave_tests
from l2db.retrieval.training.sea_surface import Sea, seen_by

FREQUENCIES = (18.0, 336.0)  # GHz: what the continuum and the sea's polynomials hold for
CASES = 2000
HIGHEST_ZENITH_ANGLE = 67.0  # degrees
ROUGH_TEMPERATURE, ROUGH_HUMIDITY = 2.0, 0.25  # K and ln q at each level: real air is rougher than the climatology
MOST_SATURATION = 1.3
SEA_TEMPERATURES = (271.0, 307.0)  # K
SEA_LEVEL = 1014.0  # hPa
# Sensors are retrieved together only if their predictors are relative to the same profile.
REFERENCE_SENSOR = "atms_npp"


def training_cases(count: int, seed: int) -> Table:
    """Air of every class of the packaged climatology, seen at angles that are spread evenly in the secant."""
    climatology, random = load_climatology(), np.random.default_rng(seed)
    basis, states = climatology.basis, draw_states(climatology, [SEA, ICE, LAND, COAST], count, seed)[0]
    temperature, humidity, ozone = (basis.profile(states, plane) for plane in range(layout.ABSORBERS))
    temperature = temperature + random.normal(0, ROUGH_TEMPERATURE, temperature.shape)
    humidity = np.exp(humidity + random.normal(0, ROUGH_HUMIDITY, humidity.shape))
    humidity = np.minimum(humidity, MOST_SATURATION * atmosphere.saturation_humidity(temperature, basis.pressure))
    secant = random.uniform(1, 1 / np.cos(np.radians(HIGHEST_ZENITH_ANGLE)), count)
    # Half of the cases are spread evenly in the angle, as FOVs nearly are.
    zenith_angle = np.degrees(np.arccos(1 / secant))
    zenith_angle[::2] = random.uniform(0, HIGHEST_ZENITH_ANGLE, len(zenith_angle[::2]))
    return {
        "pressure": basis.pressure,
        "temperature": temperature,
        "specific_humidity": humidity,
        "ozone": np.exp(ozone),
        "co2": np.full(count, REFERENCE_CO2),
        "zenith_angle": zenith_angle,
        "sea_skin_temperature": random.uniform(*SEA_TEMPERATURES, count),
        "wind_speed": random.uniform(sea.CALMEST, sea.STRONGEST, count),
    }


def path_of(cases: Table, surface_pressure: ArrayLike) -> transfer.Path:
    air = cases["pressure"], cases["temperature"], cases["specific_humidity"]
    return transfer.slant_path(*air, cases["zenith_angle"], surface_pressure)


def _check(platform: Platform, instrument: Instrument) -> None:
    for channel in platform.channels_of(instrument):
        edges = np.array(passbands(channel))
        if edges.min() < FREQUENCIES[0] or edges.max() > FREQUENCIES[1]:
            raise L2dbError(
                f"channel {channel.number} of {instrument.name} reaches from {edges.min():g} to {edges.max():g} GHz, "
                f"and the line-by-line model from {FREQUENCIES[0]:g} to {FREQUENCIES[1]:g} GHz"
            )


def _channel_table(channel: Channel, altitude: float, cases: Table, path: transfer.Path) -> dict[str, NDArray | float]:
    above_sea = slice(np.searchsorted(cases["pressure"], SEA_LEVEL) - 1)
    depth = transfer.channel_depths(channel, path, above_sea)
    transmittance = np.exp(-depth[:, above_sea].sum(axis=1))
    water = Sea(cases["zenith_angle"], cases["sea_skin_temperature"], cases["wind_speed"])
    emissivity, reflectivity = seen_by(channel, altitude, water, transmittance)
    return {
        "channel": channel.number,
        "wavenumber": channel.wavenumber,
        "band_offset": 0.0,
        "band_slope": 1.0,
        "cosmic_background": planck.radiance(planck.COSMIC_BACKGROUND, np.array(channel.wavenumber)),
        "optical_depth": depth,
        "sea_emissivity": emissivity,
        "sea_reflectivity": reflectivity,
        "sea_transmittance": transmittance,
    }


def _measured_antenna(name: str, instrument: Instrument) -> dict[str, NDArray]:
    """No declaration gives the efficiencies, so those of a packaged file are kept."""
    if not (PACKAGED / name).exists():
        return {}
    file, shape = Variables(PACKAGED / name), (len(instrument.channels), instrument.positions)
    return {each: file[each] for each in ANTENNA if each in file and file[each].shape == shape}


def train_sensor(platform: Platform, instrument: Instrument, output: Path, report: Callable[[int], None]) -> Path:
    """The fast model and the sea. `report` is given the number of channels that are done."""
    channels, name = platform.channels_of(instrument), f"{platform.coefficients[instrument.name]}.nc"
    cases, rows = training_cases(CASES, seed=0), []
    path = path_of(cases, cases["pressure"][-1])
    for channel in channels:
        rows.append(_channel_table(channel, platform.altitude, cases, path))
        report(len(rows))
    # The channel is the second axis of what goes by case.
    table = {each: np.stack([row[each] for row in rows], axis=min(np.ndim(rows[0][each]), 1)) for each in rows[0]}
    arrays = fit_sensor(
        cases, table | _measured_antenna(name, instrument), sensor_coefficients(REFERENCE_SENSOR)["reference"]
    )
    source = (
        f"Fitted by l2db to its line-by-line model, for {instrument.name} on {platform.name}; the sea from FASTEM-5"
    )
    write_arrays(output / name, KIND, source, arrays | training_record(platform, instrument))
    return output / name


def train_platform(platform: Platform, output: Path, report: Callable[[float], None]) -> list[Path]:
    """All that its microwave instruments need. Scattering needs no file: it follows from their frequencies.

    `report` is given the share that is done.
    """
    if not platform.microwave:
        raise L2dbError(f"{platform.name} has no microwave instrument: `l2db train forward-model` fits infrared ones")
    for instrument in platform.microwave:
        _check(platform, instrument)
    total, written = sum(len(each.channels) for each in platform.microwave), []
    before = 0

    def count(done: int) -> None:
        report((before + done) / total)

    for instrument in platform.microwave:
        written.append(train_sensor(platform, instrument, output, count))
        before += len(instrument.channels)
    # What follows is fitted with the files just written, not with any that were read before.
    sensor_coefficients.cache_clear()
    channel_set.cache_clear()
    carriers = dict.fromkeys(platform.microwave, platform)
    return [*written, *train_microwave_tests(output, [platform]), *train_channel_statistics(output, carriers)]
