"""A channel's optical depths and brightness temperatures in clear air, from those of its single frequencies.

The layers are the fast model's: each has the mean of its two levels, and the last ends at the surface. A radiometer
takes the same power from each frequency of a black body, so a passband averages temperatures, and not radiances.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import logsumexp

from l2db.ingest import planck, sphere
from l2db.ingest.catalogue import Channel
from l2db.ingest.catalogue.schema import GIGAHERTZ_PER_WAVENUMBER
from l2db.retrieval import atmosphere
from l2db.retrieval.line_by_line.absorption import Air, absorption
from l2db.retrieval.line_by_line.passbands import samples_of

EMISSIVITIES = np.array([0.6, 1.0])
NEGLIGIBLE = 1e-4  # K
CASES_AT_ONCE = 50  # keeps the arrays in the processor's cache


class Path(NamedTuple):
    """(case, layer), from the top."""

    air: Air
    length: NDArray  # km along the line of sight; 0 under the ground


def slant_path(
    pressure: NDArray, temperature: NDArray, humidity: NDArray, zenith_angle: NDArray, surface_pressure: ArrayLike
) -> Path:
    """From (case, level) profiles. Gravity weakens with height, and the Earth's curve steepens the line of sight."""
    ground = np.broadcast_to(np.asarray(surface_pressure, float), len(temperature))
    buried = pressure > ground[:, None]

    def layer_means(profiles: NDArray) -> NDArray:
        levels = np.where(buried, atmosphere.at_pressure(profiles, pressure, ground)[:, None], profiles)
        return (levels[:, 1:] + levels[:, :-1]) / 2

    temperature, humidity, levels = (
        layer_means(temperature),
        layer_means(humidity),
        np.minimum(pressure, ground[:, None]),
    )
    middle = (levels[:, 1:] + levels[:, :-1]) / 2
    vapour = middle * humidity / (atmosphere.MOLAR_MASS_RATIO + (1 - atmosphere.MOLAR_MASS_RATIO) * humidity)
    scale_height = atmosphere.DRY_GAS_CONSTANT * atmosphere.virtual_temperature(temperature, humidity)
    thickness = scale_height / atmosphere.STANDARD_GRAVITY * np.diff(levels) / middle / 1000
    height = atmosphere.SCALE_HEIGHT / 1000 * np.log(atmosphere.STANDARD_PRESSURE / middle)
    radius = 1 + np.maximum(height, 0) / sphere.EARTH_RADIUS
    cosine = np.sqrt(1 - np.square(np.sin(np.radians(zenith_angle))[:, None] / radius))
    air = Air(*(each.astype(np.float32) for each in (middle - vapour, vapour, temperature)))
    return Path(air, thickness * radius**2 / cosine)


def single_depths(frequency: NDArray, path: Path) -> NDArray:
    """(frequency, case, layer) optical depths along the path."""
    chunks = (slice(first, first + CASES_AT_ONCE) for first in range(0, len(path.length), CASES_AT_ONCE))
    parts = [absorption(frequency[:, None, None], Air(*(each[cases] for each in path.air))) for cases in chunks]
    return np.concatenate(parts, axis=1) * path.length


def effective_depths(weight: NDArray, depths: NDArray) -> NDArray:
    """(case, layer): the depths that give the passband's mean transmittance from each level to space."""
    to_space = -logsumexp(-np.cumsum(depths, axis=-1), axis=0, b=weight[:, None, None])
    return np.diff(to_space, axis=-1, prepend=0)


def _radiance(depths: NDArray, source: NDArray, space: ArrayLike, skin: NDArray, emissivity: ArrayLike) -> NDArray:
    """Over a specular surface. The last axis of the depths and the sources is the layer."""
    emitted, down_to = source * -np.expm1(-depths), np.cumsum(depths, axis=-1)
    through = np.exp(-down_to[..., -1])
    sky = (emitted * np.exp(down_to - down_to[..., -1:])).sum(axis=-1) + through * space
    return (emitted * np.exp(depths - down_to)).sum(axis=-1) + through * (sky + np.multiply(emissivity, skin - sky))


def rayleigh_jeans(depths: NDArray, temperature: NDArray, emissivity: ArrayLike) -> NDArray:
    """K, over a surface as warm as the lowest layer. It serves to compare one set of depths with another."""
    return _radiance(depths, temperature, planck.COSMIC_BACKGROUND, temperature[..., -1], emissivity)


def channel_depths(channel: Channel, path: Path, above_ground: slice) -> NDArray:
    """(case, layer) depths for a model that solves the transfer once for the whole passband.

    Sky that the surface reflects crosses the air twice, and the mean of τ² exceeds the square of the mean τ. So the
    depths of one crossing are blended with those of two, in the shares that do best over black and shiny surfaces.
    """
    frequency, weight = samples_of(channel)
    single, temperature = single_depths(frequency, path), path.air.temperature[:, above_ground]
    once, twice = effective_depths(weight, single), effective_depths(weight, 2 * single) / 2
    exact = weight @ rayleigh_jeans(single[..., above_ground], temperature, EMISSIVITIES[:, None, None])
    by_once, by_twice = (
        rayleigh_jeans(each[:, above_ground], temperature, EMISSIVITIES[:, None]) for each in (once, twice)
    )
    change = by_twice - by_once
    share = np.mean(change * (exact - by_once)) / (np.mean(change**2) + NEGLIGIBLE**2)
    return once + share * (twice - once)


def brightness_temperature(channel: Channel, path: Path, skin: NDArray, emissivity: NDArray) -> NDArray:
    """(case,) K over a specular surface. The transfer is solved at each frequency, so it checks the fast model's."""
    frequency, weight = samples_of(channel)
    wavenumber = frequency[:, None] / GIGAHERTZ_PER_WAVENUMBER
    source = planck.radiance(path.air.temperature, wavenumber[..., None])
    space, ground = planck.radiance(planck.COSMIC_BACKGROUND, wavenumber), planck.radiance(skin, wavenumber)
    radiance = _radiance(single_depths(frequency, path), source, space, ground, emissivity)
    return weight @ planck.brightness_temperature(radiance, wavenumber)
