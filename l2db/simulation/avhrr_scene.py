"""What AVHRR would see of the made-up weather, with thin, low and broken cloud.

Nothing here comes from the forward model or from the cloud mask. The air absorbs by a band model, clouds scatter in two
streams, and the ground varies from pixel to pixel. The numbers are typical ones, and belong to no flight model.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from l2db.ingest import planck, sphere
from l2db.ingest.avhrr import LINES_PER_SECOND, PIXELS
from l2db.ingest.catalogue import Platform
from l2db.ingest.times import MILLISECOND, SECOND
from l2db.retrieval import atmosphere
from l2db.retrieval.inverse import elements
from l2db.simulation import orbit
from l2db.simulation.weather import RandomFields, Weather

SCAN_ANGLES = np.radians(np.linspace(-55.37, 55.37, PIXELS))
NODE_COLUMNS, NODE_TIME = np.linspace(0, PIXELS - 1, 161), 2 * SECOND  # where the smooth fields are computed
TILE, TILE_WAVELENGTHS = 1024, (4.0, 40.0)  # pixels, of the fine fields
REGIME_WAVENUMBERS = (20.0, 150.0)  # radians per Earth radius

# Channels 3B, 4 and 5.
WAVENUMBERS = np.array([2670.0, 928.0, 833.0])
CONTINUUM = np.array([1.5, 8.0, 12.2])  # cm²/g for each atmosphere of vapour pressure, at 296 K
WATER_LINES = np.array([0.045, 0.022, 0.045])  # cm²/g, at 1000 hPa
FIXED_GASES = np.array([0.06, 0.015, 0.012])  # optical depth of 1000 hPa
NOISE = np.array([0.1, 0.08, 0.1])  # K at 300 K
SUNLIGHT_3B = 5.0  # the radiance of a white surface under an overhead sun
SIGMA = np.linspace(0.05, 1, 20)
SKY_SECANT = 1.66
# Channels 1, 2 and 3A.
RAYLEIGH, AEROSOL = np.array([0.056, 0.018, 0.001]), np.array([0.1, 0.07, 0.035])  # optical depths
VISIBLE_NOISE = 0.001

# By channel, from 1 to 5: the albedo of sea, vegetation, sand and snow. The emissivity is what is left.
SEA, VEGETATION, SAND, SNOW = range(4)
ALBEDO = np.array(
    [
        [0.008, 0.003, 0.001, 0.024, 0.008, 0.013],
        [0.09, 0.27, 0.2, 0.04, 0.022, 0.018],
        [0.32, 0.38, 0.5, 0.18, 0.045, 0.028],
        [0.75, 0.68, 0.09, 0.02, 0.01, 0.02],
    ],
    np.float32,
)
SKIN_SPREAD = np.array([0.1, 1.5, 1.5, 1.0], np.float32)  # K
# Of droplets and of ice, by channel: the share of extinction that is absorption, the asymmetry, and the extinction.
OPTICS = np.array(
    [
        [[1e-5, 1e-4, 0.007, 0.1, 0.52, 0.62], [0.86, 0.86, 0.85, 0.8, 0.92, 0.91], [1, 1, 1.04, 1.1, 0.85, 0.85]],
        [[1e-5, 1e-4, 0.05, 0.28, 0.52, 0.53], [0.78, 0.78, 0.82, 0.87, 0.95, 0.93], [1, 1, 1, 1, 0.96, 1.06]],
    ],
    np.float32,
)
ICE_BELOW, SNOW_BELOW = 250.0, 269.0  # K, of the cloud top and of the ground
EDGE = 0.25  # of the fine field: over so much of it a pixel goes from empty to full
THIN_BELOW, LOW_BELOW, BROKEN_BELOW = 0.5, 0.75, 0.8  # emissivity; of the surface pressure; cover


class Scene(NamedTuple):
    """Lines at full resolution, with the truth."""

    platform: Platform
    time: NDArray
    places: NDArray  # (line, pixel, 3) unit vectors
    reflectance: NDArray  # (line, pixel, 3) of channels 1, 2 and 3A
    radiance: NDArray  # (line, pixel, 3) of channels 3B, 4 and 5
    cloudy: NDArray  # (line, pixel): whether cloud fills half of the pixel or more
    thin: NDArray  # (line, pixel): the kind of cloud that is about, whether or not the pixel has any
    low: NDArray
    broken: NDArray


def line_times(start: int, seconds: float) -> NDArray:
    first, last = (np.ceil(time / SECOND * LINES_PER_SECOND) for time in (start, start + seconds * SECOND))
    return np.round(np.arange(first, last) * 1000 / LINES_PER_SECOND).astype(np.int64) * MILLISECOND


@cache
def _tiles(seed: int) -> NDArray:
    """(3, TILE, TILE) periodic fields of unit variance."""
    frequency = np.hypot(np.fft.fftfreq(TILE)[:, None], np.fft.rfftfreq(TILE))
    amplitude = (frequency < 1 / TILE_WAVELENGTHS[0]) / (frequency**2 + TILE_WAVELENGTHS[1] ** -2)
    white = np.random.default_rng([seed, 3]).normal(size=(3, TILE, TILE))
    tiles = np.fft.irfft2(np.fft.rfft2(white) * amplitude)
    return (tiles / tiles.std(axis=(1, 2), keepdims=True)).astype(np.float32)


def _infrared_air(weather: Weather, states: NDArray, ground: NDArray, top: NDArray, secant: NDArray) -> dict:
    """By (node, channel): what the air lets through and emits, and what a black cloud would give."""
    pressure = ground[:, None] * SIGMA
    profiles = weather.profiles(states, weather.basis.pressure)
    temperature, humidity = (
        np.column_stack([atmosphere.at_pressure(each, weather.basis.pressure, level) for level in pressure.T])
        for each in profiles
    )
    t, q, p = ((each[:, 1:, None] + each[:, :-1, None]) / 2 for each in (temperature, humidity, pressure / 1000))
    thickness = np.diff(pressure)[..., None]
    absorption = CONTINUUM * np.exp(1800 * (1 / t - 1 / 296)) * p * (q / 0.622 + 0.002) + WATER_LINES * p
    depth = absorption * q * thickness * 1.02 + FIXED_GASES * thickness / 1000
    source = planck.radiance(t, WAVENUMBERS)

    def through(depths: NDArray, secants: NDArray | float, sources: NDArray) -> tuple[NDArray, NDArray]:
        transmittance = np.exp(-np.cumsum(depths, axis=1) * secants)
        return transmittance[:, -1], (sources * -np.diff(transmittance, axis=1, prepend=1)).sum(axis=1)

    slant = secant[:, None, None]
    transmittance, emitted = through(depth, slant, source)
    above = np.clip((top[:, None] - pressure[:, :-1])[..., None] / thickness, 0, 1)
    to_top, over_cloud = through(depth * above, slant, source)
    top_temperature = atmosphere.at_pressure(profiles[0], weather.basis.pressure, top)
    return {
        "transmittance": transmittance,
        "emitted": emitted,
        "sky": through(depth[:, ::-1], SKY_SECANT, source[:, ::-1])[1],
        "to_top": to_top,
        "over_cloud": over_cloud,
        "black_cloud": over_cloud + to_top * planck.radiance(top_temperature[:, None], WAVENUMBERS),
        "top_temperature": top_temperature,
    }


def _at_nodes(platform: Platform, time: NDArray, weather: Weather) -> dict[str, NDArray]:
    """The smooth fields. The cloud's cover times its emissivity is the amount that the sounders see."""
    up, view = (
        each.reshape(-1, 3) for each in orbit.scan(platform, time, np.interp(NODE_COLUMNS, range(PIXELS), SCAN_ANGLES))
    )
    sun = np.repeat(sphere.sun_direction(time), len(NODE_COLUMNS), axis=0)
    latitude, longitude = sphere.coordinates(up)
    states, elevation = weather.at(latitude, longitude)
    ground, top = elements.surface_pressure(states, elevation), np.exp(states[:, elements.LOG_CLOUD_PRESSURE])
    air = _infrared_air(weather, states, ground, top, 1 / sphere.inner(view, up))
    thickness, size, dryness, haze = RandomFields([weather.seed, 4], 4, REGIME_WAVENUMBERS)(latitude, longitude).T
    amount = states[:, elements.CLOUD_AMOUNT]
    depth = np.interp(air["top_temperature"], [ICE_BELOW - 5, ICE_BELOW + 10], [0.5, 3.0]) * np.exp(0.7 * thickness)
    emissivity = np.clip(-np.expm1(-depth), np.maximum(amount, 0.1), 0.9999)
    return air | {
        "view_cosine": sphere.inner(view, up),
        "sun_cosine": sphere.inner(sun, up),
        "phase_cosine": sphere.inner(sun, view),
        "skin": states[:, elements.SKIN],
        "wind": states[:, elements.WIND],
        "solid": states[:, elements.SOLID_SHARE],
        "aridity": 1 - np.abs(np.abs(latitude) - 24) / 9 + 0.4 * dryness,
        "cover": amount / emissivity,
        "emissivity": emissivity,
        "top_sigma": top / ground,
        "size": np.exp(0.3 * size),
        "haze": np.exp(0.5 * haze),
    }


def _smooth_fields(platform: Platform, time: NDArray, weather: Weather) -> dict[str, NDArray]:
    """(line, pixel, 1 or channel), interpolated between the nodes."""
    nodes = np.arange(time.min() // NODE_TIME, time.max() // NODE_TIME + 2) * NODE_TIME
    along = np.maximum(1 - np.abs(time[:, None] - nodes) / NODE_TIME, 0).astype(np.float32)
    across = np.maximum(1 - np.abs(np.arange(PIXELS)[:, None] - NODE_COLUMNS) / NODE_COLUMNS[1], 0).astype(np.float32)
    return {
        name: np.tensordot(along, across @ values.reshape(len(nodes), len(NODE_COLUMNS), -1).astype(np.float32), 1)
        for name, values in _at_nodes(platform, nodes, weather).items()
    }


def _cloud(fields: dict[str, NDArray], texture: NDArray, sun: NDArray) -> tuple[NDArray, NDArray]:
    """(line, pixel, 6) reflectance and transmittance, in two streams."""
    absorbed, asymmetry, extinction = np.moveaxis(OPTICS[1 * (fields["top_temperature"][..., 0] < ICE_BELOW)], -2, 0)
    absorbed[..., :4] *= fields["size"]
    slant_depth = -np.log1p(-fields["emissivity"]) * np.exp(0.3 * texture) / (absorbed * extinction)[..., 4:5]
    depth = extinction * slant_depth
    depth[..., :3] *= (1 + fields["view_cosine"] / np.maximum(sun, 0.2)) / 2
    removed = 1 - (1 - absorbed) * asymmetry
    similarity = np.sqrt(absorbed / removed)
    thickest, decay = (1 - similarity) / (1 + similarity), np.exp(-np.sqrt(absorbed * removed) * depth)
    echoes = 1 - (thickest * decay) ** 2
    return thickest * (1 - decay**2) / echoes, (1 - thickest**2) * decay / echoes


def _glint(fields: dict[str, NDArray], gusts: NDArray) -> NDArray:
    incidence = np.sqrt((1 + fields["phase_cosine"]) / 2)
    tilt = np.clip((fields["sun_cosine"] + fields["view_cosine"]) / (2 * incidence), 0.2, 1)
    slopes = 0.003 + 0.00512 * fields["wind"] * np.exp(0.2 * gusts)
    fresnel = 0.02 + 0.98 * (1 - incidence) ** 5
    mirrored = fresnel * np.exp((1 - tilt**-2) / slopes) / (4 * slopes * fields["view_cosine"] * tilt**4)
    return mirrored * np.clip(fields["sun_cosine"] * 10, 0, 1)


def observe_avhrr(platform: Platform, time: NDArray, weather: Weather) -> Scene:
    """The lines at those times. Each depends on its time alone."""
    fields = _smooth_fields(platform, time, weather)
    numbers = np.round(time / SECOND * LINES_PER_SECOND).astype(np.int64)
    cells, texture, ground = np.tile(_tiles(weather.seed)[:, numbers % TILE], PIXELS // TILE)[..., None]
    sun, view = np.maximum(fields["sun_cosine"], 0), fields["view_cosine"]

    kinds = [fields["solid"] < 0.5, fields["skin"] + ground < SNOW_BELOW, fields["aridity"] + 0.1 * ground > 0.3]
    surface = np.select(kinds, [SEA, SNOW, SAND], VEGETATION)
    albedo = ALBEDO[surface[..., 0]] * np.exp(np.where(surface == SNOW, 0.08, 0.2).astype(np.float32) * ground)
    albedo[..., 3:] += (surface == SEA) * 0.12 * (1 - view) ** 3
    lit = albedo[..., :4] * sun + (surface == SEA) * _glint(fields, texture)
    skin = fields["skin"] + SKIN_SPREAD[surface] * ground

    fill = np.clip((ndtri(np.clip(fields["cover"], 1e-9, 1 - 1e-7)) - cells) / EDGE + 0.5, 0, 1)
    reflected, transmitted = _cloud(fields, texture, sun)
    under_cloud = transmitted[..., :4] ** 2 * lit / (1 - reflected[..., :4] * albedo[..., :4])
    paths = 1 + view / np.maximum(sun, 0.05)
    cloud_lit = sun * reflected[..., :4] + under_cloud
    scattering = 0.75 * (1 + fields["phase_cosine"] ** 2) * RAYLEIGH + 0.25 * fields["haze"] * AEROSOL
    scattered = scattering / (4 * view) * np.minimum(10 * sun, 1)
    reflectance = scattered + 0.93 * (lit + fill * (cloud_lit - lit))[..., :3]

    leaving = (1 - albedo[..., 3:]) * planck.radiance(skin, WAVENUMBERS.astype(np.float32))
    clear = fields["emitted"] + fields["transmittance"] * (leaving + albedo[..., 3:] * fields["sky"])
    reflected, transmitted = reflected[..., 3:], transmitted[..., 3:]
    overcast = transmitted * clear + (1 - transmitted - reflected) * fields["black_cloud"]
    overcast += reflected * 2 * fields["over_cloud"]  # the air above it, and that air mirrored
    clear[..., :1] += SUNLIGHT_3B * lit[..., 3:] * fields["transmittance"][..., :1] ** paths
    overcast[..., :1] += SUNLIGHT_3B * cloud_lit[..., 3:] * fields["to_top"][..., :1] ** paths

    noise = np.array(
        [np.random.default_rng([weather.seed, each]).standard_normal((PIXELS, 6), np.float32) for each in numbers]
    )
    radiance_noise = planck.radiance(300 + NOISE, WAVENUMBERS) - planck.radiance(300, WAVENUMBERS)
    return Scene(
        platform,
        time,
        places=orbit.scan(platform, time, SCAN_ANGLES)[0],
        reflectance=reflectance + VISIBLE_NOISE * noise[..., :3],
        radiance=clear + fill * (overcast - clear) + radiance_noise * noise[..., 3:],
        cloudy=fill[..., 0] >= 0.5,
        thin=fields["emissivity"][..., 0] < THIN_BELOW,
        low=fields["top_sigma"][..., 0] > LOW_BELOW,
        broken=fields["cover"][..., 0] < BROKEN_BELOW,
    )
