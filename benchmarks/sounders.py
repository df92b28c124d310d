"""The microwave platforms side by side, on radiances simulated from real radiosondes that no training has seen.

Each ascent fills a patch of 3 by 3 FOVs at its station, and a moist one does so again with rain. The radiances come
from the fast model, on the ascent's own levels. Cloud, emissivity and particles are made up, unlike the retrieval's.
"""

from typing import NamedTuple

import numpy as np
from harness import DATA, figure, rms
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.catalogue import Instrument, Platform, platform_named
from l2db.ingest.swath import Swath, line_spacing
from l2db.ingest.times import SECOND, from_datetime
from l2db.queries.moments import parse_time
from l2db.retrieval import atmosphere
from l2db.retrieval.channels import coefficients_of
from l2db.retrieval.forward.layout import HUMIDITY, OZONE, TEMPERATURE
from l2db.retrieval.forward.model import Atmospheres, Surface, brightness_temperatures, sea
from l2db.retrieval.forward.particles import Particles, mass_coefficients, raindrops
from l2db.retrieval.forward.spectroscopy import REFERENCE_CO2, spectroscopy
from l2db.retrieval.guess.climatology import load_climatology
from l2db.retrieval.pipeline import retrieve
from l2db.retrieval.prepare.collocation import Inputs
from l2db.retrieval.prepare.topography import footprint_surface
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import Quality
from l2db.retrieval.training.ascents import Ascent, read_ascents

PLATFORMS = ("NOAA-20", "Metop-SG-A1", "AWS", "FY-3D", "FY-3E", "Aqua")  # FY-3F is as FY-3E
START, APART = from_datetime(parse_time("2025-11-01T12:00")), 24 * SECOND
BASIS = load_climatology().basis
PRESSURE = BASIS.pressure
MIDDLE = (PRESSURE[1:] + PRESSURE[:-1]) / 2
NODES = np.log([23.8, 50.3, 89.0, 160.0, 335.0])  # of GHz
BARE, SNOW = np.array([0.955, 0.95, 0.945, 0.94, 0.94]), np.array([0.9, 0.83, 0.77, 0.78, 0.84])  # emissivities
ICE = Particles(density=400.0, effective_radius=450e-6)
DRAWS = 4  # of the angles, surfaces, clouds and noise
MOIST = 0.65  # mean relative humidity from 900 to 500 hPa
KILOMETRES_PER_DEGREE = np.radians(sphere.EARTH_RADIUS)


class Cases(NamedTuple):
    latitude: NDArray
    longitude: NDArray
    across: NDArray  # from -1 to 1, of the scan
    temperature: NDArray  # (case, level)
    humidity: NDArray
    ozone: NDArray
    ground: NDArray  # hPa
    skin: NDArray
    wind: NDArray
    emissivity: NDArray  # (case, node), of land
    liquid: NDArray  # (case, layer) kg/m2, as are the next two
    rain: NDArray
    ice: NDArray


def _column(ascent: Ascent, library: NDArray) -> NDArray:
    """(plane, level). Above what was measured, it fades into the nearest profile of the library."""
    known = np.isfinite(ascent.temperature + ascent.pressure)
    humid = (ascent.specific_humidity > 0) & (ascent.pressure >= 200)
    measured = []
    for kept, values in ((known, ascent.temperature[known]), (humid, np.log(ascent.specific_humidity[humid]))):
        order = np.argsort(ascent.pressure[kept])
        measured.append(np.interp(np.log(PRESSURE), np.log(ascent.pressure[kept][order]), values[order], left=np.nan))
    column = library[:, np.nansum((library[TEMPERATURE] - measured[0]) ** 2, axis=1).argmin()].copy()
    for plane, values in enumerate(measured):
        top = np.isfinite(values).argmax()
        faded = column[plane] + (values[top] - column[plane, top]) * (PRESSURE / PRESSURE[top]) ** 2
        column[plane] = np.where(np.isnan(values), faded, values)
    return column


def _slab(top: NDArray | float, bottom: NDArray, amount: NDArray) -> NDArray:
    share = np.diff(np.clip(PRESSURE, np.minimum(top, bottom)[:, None], bottom[:, None]), axis=1)
    return amount[:, None] * share / np.maximum(share.sum(axis=1, keepdims=True), 1e-9)


def cases_of(ascents: list[Ascent], raining: bool, seed: int = 0) -> Cases:
    """It rains only in the ascents that are moist enough."""
    random = np.random.default_rng(seed)
    library = np.stack([BASIS.profile(load_climatology().library, plane) for plane in range(3)])
    columns = np.array([_column(each, library) for each in ascents])
    saturation = np.exp(columns[:, HUMIDITY]) / atmosphere.saturation_humidity(columns[:, TEMPERATURE], PRESSURE)
    moist = saturation[:, (PRESSURE > 500) & (PRESSURE < 900)].mean(axis=1) > MOIST
    chosen = np.flatnonzero(moist | (not raining))
    count = len(chosen)
    latitude, longitude = np.array([(each.latitude, each.longitude) for each in ascents], float)[chosen].T
    ground = np.array([each.pressure[np.isfinite(each.temperature + each.pressure)].max() for each in ascents])[chosen]
    temperature, longitude = columns[chosen, TEMPERATURE], sphere.wrapped(longitude)
    air = atmosphere.at_pressure(temperature, PRESSURE, ground)
    freezing = np.minimum(np.maximum(ground * (atmosphere.FREEZING_POINT / air) ** 5.3, 500), ground)
    snowy = (air < 268)[:, None] * random.uniform(0.2, 1.2, (count, 1))
    wander = np.cumsum(random.normal(0, 0.01, (count, len(NODES))), axis=1) * (1 + 2 * snowy)
    cloudy = (saturation[chosen, 1:] > 0.9) & (temperature[:, 1:] > 255) & (ground[:, None] > MIDDLE)
    falling = raining * np.exp(random.normal(-1, 0.9, count))
    return Cases(
        latitude,
        longitude,
        random.uniform(-1, 1, count),
        temperature,
        np.exp(columns[chosen, HUMIDITY]),
        np.exp(columns[chosen, OZONE]),
        ground,
        air + random.normal(0, 2, count),
        random.uniform(2, 14, count),
        np.minimum(BARE + snowy * (SNOW - BARE) + wander, 0.995),
        cloudy * random.uniform(0, 0.04, (count, 1)) + _slab(ground - 250, ground - 50, np.full(count, 0.15 * raining)),
        _slab(freezing, ground, falling * (ground - freezing) / 400),
        _slab(freezing * random.uniform(0.4, 0.7, count), freezing, falling * random.uniform(0.3, 1.5, count)),
    )


def _radiances(platform: Platform, instrument: Instrument, cases: Cases, zenith_angle: NDArray) -> NDArray:
    model = spectroscopy([coefficients_of(platform, instrument, None)], REFERENCE_CO2)
    frequency = np.array([each.frequency for each in platform.channels_of(instrument)])
    solid = np.array([np.interp(np.log(frequency), NODES, each) for each in cases.emissivity])
    land = footprint_surface(cases.latitude, cases.longitude, platform.microwave[0].footprint).land_fraction
    surface = sea(model, zenith_angle, cases.skin, cases.wind).mixed_with(
        Surface.specular(solid), np.where(cases.skin < 268, 1, land)
    )
    depths = sum(
        amount[:, None, :, None] * mass_coefficients(particles, frequency)[:, None]
        for amount, particles in ((cases.rain, raindrops(0.2)), (cases.ice, ICE))
    )
    profiles = (cases.temperature, cases.humidity, cases.ozone, cases.ground, cases.skin, zenith_angle, cases.liquid)
    precipitation = np.pad(depths, ((0, 0), (0, 0), (0, 1), (0, 0))) if cases.ice.any() else None
    return brightness_temperatures(model, Atmospheres(*profiles, precipitation=precipitation), surface)


def _positions(instrument: Instrument, cases: Cases) -> NDArray:
    """Of the middle FOVs. Every instrument looks at the same angles, as far as its scan reaches."""
    middle = (instrument.positions - 1) / 2
    return np.clip(np.round(middle + 48 * cases.across / instrument.step_angle), 1, instrument.positions - 2).astype(
        int
    )


def swath_of(platform: Platform, instrument: Instrument, cases: Cases, seed: int) -> Swath:
    count, steps, position = len(cases.ground), np.arange(-1, 2), _positions(instrument, cases)
    time = START + APART * np.arange(count)[:, None] + np.round(instrument.scan_period * SECOND * steps).astype(int)
    swath = Swath.blank(platform, instrument, time.ravel())
    patch = np.arange(3 * count).reshape(count, 3, 1), position[:, None, None] + steps
    spacing = line_spacing(instrument) / KILOMETRES_PER_DEGREE
    latitude = np.clip(cases.latitude, -89, 89)[:, None, None]
    swath.latitude[patch] = latitude + spacing * steps[:, None]
    swath.longitude[patch] = sphere.wrapped(
        cases.longitude[:, None, None] + spacing * steps / np.cos(np.radians(latitude))
    )
    swath.solar_zenith_angle[patch] = 100.0
    for step in steps:
        scan = np.abs(position + step - (instrument.positions - 1) / 2) * instrument.step_angle
        column, zenith_angle = (
            (patch[0][..., 0], position[:, None] + step),
            sphere.zenith_angle(scan, platform.altitude),
        )
        swath.zenith_angle[column] = zenith_angle[:, None]
        swath.brightness_temperature[column] = _radiances(platform, instrument, cases, zenith_angle)[:, None]
    swath.point_horns_alike()
    noise = np.random.default_rng([seed, instrument.wmo_code]).normal(size=swath.brightness_temperature.shape)
    swath.brightness_temperature += noise * [each.noise for each in instrument.channels]
    return swath


def scores(platform: Platform, cases: Cases, seed: int = 0) -> dict[str, float]:
    """At the middle FOV of each case: temperature from 850 to 100 hPa, and ln q from 850 to 300 hPa."""
    settings, grid = Science().changed(preparation={"default_bias": False}), platform.microwave[0]
    inputs = Inputs(platform, {each: swath_of(platform, each, cases, seed) for each in platform.microwave})
    (result,) = retrieve(inputs, START - APART, START + APART * len(cases.ground), settings)
    found, levels = result.soundings[np.arange(4, 9 * len(cases.ground), 9)], np.array(settings.output.levels)
    if not np.array_equal(found.scan_position, _positions(grid, cases) + 1):
        raise RuntimeError("the soundings are not the cases' FOVs")
    warmer = found.temperature - BASIS.on_levels(cases.temperature, levels)
    moister = np.log(found.specific_humidity) - BASIS.on_levels(np.log(cases.humidity), levels)
    sounded = (levels <= 850) & (levels < cases.ground[:, None])
    warmer, moister = (
        np.where(sounded & (levels >= 100), warmer, np.nan),
        np.where(sounded & (levels >= 300), moister, np.nan),
    )
    return {
        "usable": 100 * float((found.quality != Quality.REJECTED).mean()),
        "temperature": rms(warmer),
        "ratio": rms(warmer / found.temperature_error),
        "humidity": rms(moister),
        "humidity_ratio": rms(moister / found.log_humidity_error),
    }


def held_out_ascents() -> list[Ascent]:
    """The odd ones, if they have humidity from below 850 hPa and temperature up to 100 hPa."""

    def is_whole(ascent: Ascent) -> bool:
        warm, humid = ascent.pressure[np.isfinite(ascent.temperature)], ascent.pressure[ascent.specific_humidity > 0]
        return len(humid) > 8 and len(warm) > 12 and warm.min() <= 100 and humid.min() <= 300 and humid.max() > 850

    return list(filter(is_whole, read_ascents(DATA / "profiles" / "sondes-global.nc")[1::2]))


def main() -> None:
    ascents = held_out_ascents()
    for weather, raining in (("no rain", False), ("rain", True)):
        draws = [cases_of(ascents, raining, seed) for seed in range(DRAWS)]
        for name in PLATFORMS:
            each = [scores(platform_named(name), cases, seed) for seed, cases in enumerate(draws)]
            found = {measure: float(np.mean([one[measure] for one in each])) for measure in each[0]}
            title = f"{name}, {weather} ({DRAWS} × {len(draws[0].ground)})"
            figure(f"{title}: usable", found["usable"], "%", least=95)
            figure(f"{title}: temperature, 850-100 hPa", found["temperature"], "K")
            figure(f"{title}: that over its stated error", found["ratio"], "", 1.25, 0.8)
            figure(f"{title}: ln q, 850-300 hPa", found["humidity"])
            figure(f"{title}: that over its stated error", found["humidity_ratio"], "", 1.25, 0.8)


if __name__ == "__main__":
    main()
