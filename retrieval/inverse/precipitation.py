"""Rain and ice in the state: where they stand in the column, what they do to each channel, and how much falls."""

import math

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval import atmosphere
from l2db.retrieval.forward import layout
from l2db.retrieval.forward.absorption import FREEZING_POINT
from l2db.retrieval.forward.layout import Scene, Slopes
from l2db.retrieval.forward.particles import Particles, mass_coefficients, raindrops
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.elements import HYDROMETEOR_COUNT, ICE_SLABS
from l2db.retrieval.kernels.formulas import exp
from l2db.retrieval.kernels.jit import inlined, linked
from l2db.retrieval.kernels.lanes import WIDTH, Lanes, item, load, pack, splat, store
from l2db.retrieval.kernels.signatures import Floats4D, Matrix, Vector
from l2db.retrieval.once import once

# Real ice is of every size and shape. Mixtures of these two span how its scattering grows with frequency.
SNOW, GRAUPEL = Particles(density=600.0, effective_radius=200e-6), Particles(density=700.0, effective_radius=600e-6)
RAIN_CONTENTS = np.geomspace(0.005, 5.0, 7)  # g/m3: where the optics of rain are fitted
HIGHEST_FREEZING = 480.0  # hPa
MELTING = 0.03  # ln p: half the depth over which snow turns to rain
DROPS_AT_ONE, DROPS_EXPONENT = 0.0889, 0.84  # g/m3 at 1 mm/h, and its power of the rate (Marshall and Palmer 1948)
FALL_SPEEDS = (1.0, 2.5)  # m/s, of snow and of graupel
SECONDS_PER_HOUR = 3600.0
AIR_TEMPERATURE = 280.0  # K: turns the pressure depth of a low layer into metres
_TRANSPARENT = -50.0  # ln(m2/kg)


@once(16)
def _microwave_optics(frequencies: tuple[float, ...]) -> NDArray:
    seen = np.array(frequencies)
    rain = np.log([content * mass_coefficients(raindrops(content), seen) for content in RAIN_CONTENTS])
    fitted = np.polynomial.polynomial.polyfit(np.log(RAIN_CONTENTS), rain.reshape(len(rain), -1), 2)
    ice = np.repeat(np.log([mass_coefficients(each, seen) for each in (SNOW, GRAUPEL)]), len(ICE_SLABS), axis=0)
    of_ice = np.stack([ice, np.ones_like(ice), np.zeros_like(ice)], axis=2)
    return np.concatenate([fitted.reshape(1, 3, 2, -1).transpose(0, 2, 1, 3), of_ice])


def optics(frequency: NDArray, microwave: NDArray) -> NDArray:
    """(hydrometeor, absorption or scattering, power, channel): ln(optical depth) as a quadratic in the element."""
    table = np.zeros((HYDROMETEOR_COUNT, 2, 3, len(frequency)))
    table[:, :, 0] = _TRANSPARENT
    if microwave.any():
        table[..., microwave] = _microwave_optics(tuple(frequency[microwave]))
    return pack(table)


def freezing_level(temperature: NDArray, pressure: NDArray, surface_pressure: NDArray) -> NDArray:
    """hPa: the top of the highest thawed air, or the ground if there is none."""
    thawed = (temperature > FREEZING_POINT) & (pressure > HIGHEST_FREEZING)
    below, case = thawed.argmax(axis=1), np.arange(len(temperature))
    warm, cold = temperature[case, below], temperature[case, below - 1]
    share = np.clip((warm - FREEZING_POINT) / np.maximum(warm - cold, 1e-3), 0, 1)
    crossing = pressure[below] + share * (pressure[below - 1] - pressure[below])
    return np.minimum(np.where(thawed.any(axis=1), crossing, np.inf), surface_pressure).astype(np.float32)


def _thickness(pressure: NDArray, top: NDArray, bottom: NDArray) -> NDArray:
    """(case, layer) m: how much of each layer lies between the two pressures."""
    scale_height = atmosphere.DRY_GAS_CONSTANT * AIR_TEMPERATURE / atmosphere.STANDARD_GRAVITY
    return scale_height * np.diff(np.log(np.clip(pressure, top[:, None], bottom[:, None])), axis=1)


def slabs(pressure: NDArray, freezing: NDArray, surface_pressure: NDArray) -> NDArray:
    """(case, layer, hydrometeor) kg/m2 for a unit of each. Rain fills the thawed air, and ice stands above it."""
    rain = _thickness(pressure, freezing, surface_pressure) / 1000
    frozen = _thickness(pressure, np.full(len(freezing), pressure[0]), freezing)
    height = np.log(freezing[:, None] / np.sqrt(pressure[1:] * pressure[:-1]))
    ice = [frozen * np.maximum(1 - np.abs(height - centre) / width, 0) for centre, width in ICE_SLABS]
    ice = [each / each.sum(axis=1, keepdims=True) for each in ice]
    return np.ascontiguousarray(np.stack([rain, *ice, *ice], axis=-1), np.float32)


def _footprint_means(states: NDArray) -> NDArray:
    """(case, hydrometeor) amounts, over the narrow beam."""
    return np.exp(states[:, elements.HYDROMETEORS]) / (1 + np.exp(-states[:, [elements.FILL + 1]]))


def ice_water_path(states: NDArray) -> NDArray:
    """kg/m2."""
    return _footprint_means(states)[:, 1:].sum(axis=1)


def precipitation_rate(states: NDArray, freezing: NDArray, surface_pressure: NDArray) -> NDArray:
    """mm/h at the ground: rain, or the fall of the lowest ice where the air does not thaw."""
    means, content = _footprint_means(states), np.exp(states[:, elements.RAIN])
    rain = means[:, 0] / content * (content / DROPS_AT_ONE) ** (1 / DROPS_EXPONENT)
    # The lowest slab is a triangle that stands on the ground.
    depth = ICE_SLABS[0][1] * atmosphere.SCALE_HEIGHT / 2
    snow = means[:, 1 :: len(ICE_SLABS)] @ np.array(FALL_SPEEDS) / depth * SECONDS_PER_HOUR
    melted = np.clip(np.log(surface_pressure / freezing) / (2 * MELTING), 0, 1)
    return melted * rain + (1 - melted) * snow


@inlined
def _depth(table: Floats4D, state: Vector, hydrometeor: int, kind: int, start: int) -> tuple[Lanes, Lanes]:
    """The optical depth for a unit of the slab, and its derivative by the element."""
    x = state[elements.RAIN + hydrometeor]
    linear, quadratic = load(table, (hydrometeor, kind, 1, start)), load(table, (hydrometeor, kind, 2, start))
    depth = exp(load(table, (hydrometeor, kind, 0, start)) + x * (linear + x * quadratic))
    return depth, depth * (linear + 2.0 * x * quadratic)


@inlined
def _fills(state: Vector) -> tuple[float, float]:
    return 1 / (1 + math.exp(-state[elements.FILL])), 1 / (1 + math.exp(-state[elements.FILL + 1]))


@linked
def set_precipitation(
    table: Floats4D, narrow: Vector, infrared: Vector, amounts: Matrix, state: Vector, scene: Scene
) -> None:
    """`amounts` are one case's `slabs`. The infrared sees precipitation as its grey cloud."""
    wide_fill, narrow_fill = _fills(state)
    for start in range(0, len(narrow), WIDTH):
        fill = wide_fill + (narrow_fill - wide_fill) * load(narrow, start)
        store(scene.by_channel, (layout.FILL, start), fill * (1.0 - load(infrared, start)))
        for kind in (layout.ABSORPTION, layout.SCATTERING):
            for layer in range(len(amounts)):
                store(scene.precipitation, (kind, layer, start), 0.0)
            for hydrometeor in range(HYDROMETEOR_COUNT):
                depth = _depth(table, state, hydrometeor, kind, start)[0]
                for layer in range(len(amounts)):
                    amount = item(amounts, (layer, hydrometeor))
                    if amount != 0:
                        here = (kind, layer, start)
                        store(scene.precipitation, here, load(scene.precipitation, here) + depth * amount)


@linked
def precipitation_jacobians(
    table: Floats4D, narrow: Vector, amounts: Matrix, state: Vector, slopes: Slopes, jacobian: Matrix
) -> None:
    """`amounts` end at the lowest layer."""
    wide_fill, narrow_fill = _fills(state)
    for start in range(0, len(narrow), WIDTH):
        for hydrometeor in range(HYDROMETEOR_COUNT):
            by_element = splat(0.0)
            for kind in (layout.ABSORPTION, layout.SCATTERING):
                by_depth = splat(0.0)
                for layer in range(len(amounts)):
                    amount = item(amounts, (layer, hydrometeor))
                    if amount != 0:
                        by_depth += load(slopes.precipitation, (kind, layer, start)) * amount
                by_element += by_depth * _depth(table, state, hydrometeor, kind, start)[1]
            store(jacobian, (elements.RAIN + hydrometeor, start), by_element)
        by_fill, is_narrow = load(slopes.surface, (layout.FILL, start)), load(narrow, start)
        store(jacobian, (elements.FILL, start), by_fill * (1.0 - is_narrow) * (wide_fill * (1 - wide_fill)))
        store(jacobian, (elements.FILL + 1, start), by_fill * is_narrow * (narrow_fill * (1 - narrow_fill)))
