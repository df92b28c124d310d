"""The forward operator: from a state vector to brightness temperatures and their Jacobian by the state."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.forward import tables as at
from l2db.retrieval.forward.sea import sea_surface
from l2db.retrieval.forward.tables import Radiances, Scene, Scratch, Spectroscopy, workspace
from l2db.retrieval.forward.transfer import transfer
from l2db.retrieval.inverse import state as of
from l2db.retrieval.inverse.state import Basis
from l2db.retrieval.kernels.algebra import combine, copy, multiply
from l2db.retrieval.kernels.jit import inlined, kernel, subroutine
from l2db.retrieval.kernels.lanes import WIDTH, Lanes, exp, load, maximum, minimum, pack, splat, store, zeros

# Wild steps of an iteration are held to where the predictors are finite: K, ln kg/kg, ln ppmv.
PROFILE_LIMITS = ((120.0, 380.0), (-20.0, -2.5), (-8.0, 3.5))
HIGHEST_CLOUD = 70.0  # hPa


class Operator(NamedTuple):
    model: Spectroscopy
    mean: NDArray  # (plane, level)
    vectors: NDArray  # (score, level)
    vectors_by_level: NDArray  # (plane, level, score of that plane)
    emissivity_weights: NDArray  # (node, channel)
    narrow: NDArray  # (channel,): 1 where the beam is narrow


class Views(NamedTuple):
    """What is known beforehand of each field of view."""

    secant: NDArray  # (case, channel)
    standard_pressure: NDArray  # (case,) hPa
    sun_cosine: NDArray  # (case,)
    slabs: NDArray  # (case, layer, slab)


class Work(NamedTuple):
    scene: Scene
    scratch: Scratch
    out: Radiances
    sea: NDArray  # (7, channel): what `sea_surface` gives
    jacobian: NDArray  # (state element, channel)


def make_operator(model: Spectroscopy, basis: Basis, wavenumber: NDArray, narrow: NDArray) -> Operator:
    by_level = zeros(at.ABSORBERS, len(basis.pressure), of.SCORE_BOUNDS[1])
    for plane, scores in enumerate(of.SCORES):
        by_level[plane, :, : scores.stop - scores.start] = basis.vectors[scores].T
    weights = pack(of.emissivity_weights(wavenumber))
    return Operator(model, pack(basis.mean), pack(basis.vectors), by_level, weights, pack(narrow))


def make_views(model: Spectroscopy, secant: NDArray, standard_pressure: NDArray, solar_zenith_angle: NDArray) -> Views:
    """`secant` is (case, channel)."""
    return Views(
        pack(secant, fill=1.0),
        standard_pressure.astype(np.float32),
        np.nan_to_num(np.cos(np.radians(solar_zenith_angle)), nan=1.0).astype(np.float32),
        np.ascontiguousarray(of.liquid_slabs(model.pressure, standard_pressure).transpose(0, 2, 1)),
    )


def make_work(operator: Operator) -> Work:
    scene, out, scratch = workspace(operator.model)
    return Work(scene, scratch, out, zeros(7, operator.model.channels), zeros(of.SIZE, operator.model.channels))


@subroutine
def _set_atmosphere(operator: Operator, views: Views, case: int, state: NDArray, scene: Scene) -> None:
    for plane in range(at.ABSORBERS):
        first, stop = of.SCORE_BOUNDS[plane], of.SCORE_BOUNDS[plane + 1]
        profile = scene.profile[plane]
        combine(state[first:stop], operator.vectors[first:stop], profile)
        for start in range(0, len(profile), WIDTH):
            values = load(profile, start) + load(operator.mean, (plane, start))
            values = minimum(maximum(values, PROFILE_LIMITS[plane][0]), PROFILE_LIMITS[plane][1])
            store(profile, start, values if plane == at.TEMPERATURE else exp(values))
    slabs = views.slabs[case]
    for layer in range(len(slabs)):
        scene.profile[at.LIQUID, layer] = slabs[layer, 0] * state[of.LIQUID] + slabs[layer, 1] * state[of.LIQUID + 1]

    scalars = scene.scalars
    scalars[at.SKIN] = state[of.SKIN]
    scalars[at.SURFACE_PRESSURE] = views.standard_pressure[case] * (1 + state[of.PRESSURE_RATIO] / 1000)
    scalars[at.CLOUD_AMOUNT] = state[of.CLOUD_AMOUNT]
    cloud_top = max(math.exp(state[of.LOG_CLOUD_PRESSURE]), HIGHEST_CLOUD)
    scalars[at.CLOUD_PRESSURE] = min(cloud_top, scalars[at.SURFACE_PRESSURE])
    scalars[at.SUN_REFLECTANCE] = state[of.SUN_REFLECTANCE]
    # Infrared channels come first, and theirs is the absorption that does not scale with the path.
    scalars[at.SECANT] = views.secant[case, 0]
    scalars[at.SUN_COSINE] = views.sun_cosine[case]
    copy(views.secant[case], scene.by_channel[at.CHANNEL_SECANT])


@inlined
def _solid_surface(operator: Operator, state: NDArray, start: int) -> tuple[Lanes, Lanes]:
    """The share of the beam that sees land or ice, and their emissivity."""
    wide, narrow = state[of.SOLID_SHARE], state[of.SOLID_SHARE + 1]
    emissivity = splat(0.0)
    for node in range(of.NODE_COUNT):
        emissivity += state[of.EMISSIVITY + node] * load(operator.emissivity_weights, (node, start))
    return wide + (narrow - wide) * load(operator.narrow, start), emissivity


@subroutine
def _set_surface(operator: Operator, state: NDArray, work: Work) -> None:
    by_channel = work.scene.by_channel
    for start in range(0, operator.model.channels, WIDTH):
        secant = load(by_channel, (at.CHANNEL_SECANT, start))
        sea = sea_surface(operator.model, start, secant, state[of.SKIN], state[of.WIND])
        for row in range(len(sea)):
            store(work.sea, (row, start), sea[row])
        water, _, _, roughness, _, gloss, _ = sea
        share, solid = _solid_surface(operator, state, start)
        mirror = (1.0 - share) * (1.0 - water)
        store(by_channel, (at.EMISSIVITY, start), water + share * (solid - water))
        store(by_channel, (at.REFLECTIVITY, start), mirror * (1.0 + roughness) + share * (1.0 - solid))
        store(by_channel, (at.GLOSS, start), mirror * gloss)


@subroutine
def _scalar_jacobians(operator: Operator, state: NDArray, standard_pressure: float, work: Work) -> None:
    out, sea, jacobian = work.out, work.sea, work.jacobian
    for start in range(0, operator.model.channels, WIDTH):
        share, solid = _solid_surface(operator, state, start)
        by_emissivity = load(out.surface_jacobian, (at.EMISSIVITY, start))
        by_reflectivity = load(out.surface_jacobian, (at.REFLECTIVITY, start))
        by_gloss = load(out.surface_jacobian, (at.GLOSS, start))
        water = load(sea, (0, start))
        sky_off_water = by_reflectivity * (1.0 + load(sea, (3, start))) + by_gloss * load(sea, (5, start))
        by_water = (1.0 - share) * (by_emissivity - sky_off_water)
        roughening = by_reflectivity * load(sea, (4, start)) + by_gloss * load(sea, (6, start))
        by_skin = load(out.scalar_jacobian, (at.SKIN, start)) + by_water * load(sea, (1, start))
        store(jacobian, (of.SKIN, start), by_skin)
        store(jacobian, (of.WIND, start), by_water * load(sea, (2, start)) + (1.0 - share) * (1.0 - water) * roughening)

        by_share = by_emissivity * (solid - water) + by_reflectivity * (1.0 - solid) - sky_off_water * (1.0 - water)
        narrow = load(operator.narrow, start)
        store(jacobian, (of.SOLID_SHARE, start), by_share * (1.0 - narrow))
        store(jacobian, (of.SOLID_SHARE + 1, start), by_share * narrow)
        for node in range(of.NODE_COUNT):
            weight = load(operator.emissivity_weights, (node, start))
            store(jacobian, (of.EMISSIVITY + node, start), share * weight * (by_emissivity - by_reflectivity))

        for element, row, chain in (
            (of.PRESSURE_RATIO, at.SURFACE_PRESSURE, np.float32(standard_pressure / 1000)),
            (of.CLOUD_AMOUNT, at.CLOUD_AMOUNT, np.float32(1.0)),
            (of.LOG_CLOUD_PRESSURE, at.CLOUD_PRESSURE, work.scene.scalars[at.CLOUD_PRESSURE]),
            (of.SUN_REFLECTANCE, at.SUN_REFLECTANCE, np.float32(1.0)),
        ):
            store(jacobian, (element, start), load(out.scalar_jacobian, (row, start)) * chain)


@kernel
def evaluate(operator: Operator, views: Views, case: int, state: NDArray, work: Work) -> int:
    """Fill `work.out` and `work.jacobian`. Returns the index of the lowest layer."""
    _set_atmosphere(operator, views, case, state, work.scene)
    _set_surface(operator, state, work)
    last = transfer(operator.model, work.scene, work.scratch, work.out)
    by_level = work.out.profile_jacobian
    for plane in range(at.ABSORBERS):
        by_score = work.jacobian[of.SCORE_BOUNDS[plane] : of.SCORE_BOUNDS[plane + 1]]
        multiply(operator.vectors_by_level[plane], by_level[plane][: last + 2], by_score)
    multiply(views.slabs[case], by_level[at.LIQUID][: last + 1], work.jacobian[of.LIQUID : of.LIQUID + 2])
    _scalar_jacobians(operator, state, views.standard_pressure[case], work)
    return last


@kernel
def _linearise(operator: Operator, views: Views, states: NDArray, work: Work, values: NDArray, slopes: NDArray) -> None:
    for case in range(len(states)):
        evaluate(operator, views, case, states[case], work)
        copy(work.out.brightness_temperature, values[case])
        if len(slopes):
            for element in range(of.SIZE):
                copy(work.jacobian[element], slopes[case, element])


def linearise(operator: Operator, views: Views, states: NDArray, jacobian: bool = True) -> tuple[NDArray, NDArray]:
    """Brightness temperatures (case, channel), and their Jacobian (case, element, channel) if it is wanted."""
    count, channels = len(states), operator.model.channels
    values, slopes = zeros(count, channels), zeros(count * jacobian, of.SIZE, channels)
    _linearise(operator, views, pack(states), make_work(operator), values, slopes)
    return values[:, :channels], slopes[..., :channels]
