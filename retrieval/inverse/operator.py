"""The forward operator: from a state vector to brightness temperatures and their Jacobian by the state."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue.schema import GIGAHERTZ_PER_WAVENUMBER
from l2db.retrieval.forward import layout
from l2db.retrieval.forward.adjoint import adjoint
from l2db.retrieval.forward.layout import Radiances, Scene, Scratch, Slopes, Spectroscopy, workspace
from l2db.retrieval.forward.sea import sea_surface
from l2db.retrieval.forward.spectroscopy import INFRARED_FROM
from l2db.retrieval.forward.transfer import transfer
from l2db.retrieval.inverse import elements, precipitation
from l2db.retrieval.inverse.basis import Basis
from l2db.retrieval.kernels.algebra import add_multiple, combine, copy, fill, multiply
from l2db.retrieval.kernels.formulas import exp
from l2db.retrieval.kernels.jit import inlined, kernel, linked
from l2db.retrieval.kernels.lanes import WIDTH, Lanes, empty, load, maximum, minimum, pack, splat, store, total, zeros
from l2db.retrieval.kernels.signatures import Floats3D, Floats4D, Matrix, Vector

# Wild steps of an iteration are held to where the predictors are finite: K, ln kg/kg, ln ppmv.
PROFILE_LIMITS = ((120.0, 380.0), (-20.0, -2.5), (-8.0, 3.5))
HIGHEST_CLOUD = 70.0  # hPa


class Operator(NamedTuple):
    model: Spectroscopy
    middle: Vector  # (layer,) hPa
    mean: Matrix  # (plane, level)
    vectors: Matrix  # (score, level)
    emissivity_weights: Matrix  # (node, channel)
    narrow: Vector  # (channel,): 1 where the beam is narrow
    optics: Floats4D  # of precipitation: see `precipitation.optics`


class ViewingGeometry(NamedTuple):
    """What is known beforehand of each field of view."""

    secant: Matrix  # (case, channel)
    standard_pressure: Vector  # (case,) hPa
    sun_cosine: Vector  # (case,)
    hydrometeors: Floats3D  # (case, layer, hydrometeor): see `precipitation.slabs`; empty for states without them


class Work(NamedTuple):
    scene: Scene
    scratch: Scratch
    out: Radiances
    slopes: Slopes
    slabs: Matrix  # (slab, layer): the share of each slab's cloud liquid
    sea: Matrix  # (7, channel): what `sea_surface` gives
    jacobian: Matrix  # (state element, channel)


def make_operator(model: Spectroscopy, basis: Basis, wavenumber: NDArray, narrow: NDArray) -> Operator:
    weights = pack(elements.emissivity_weights(wavenumber))
    optics = precipitation.optics(wavenumber * GIGAHERTZ_PER_WAVENUMBER, wavenumber < INFRARED_FROM)
    middle = pack((model.pressure[1:] + model.pressure[:-1]) / 2)
    return Operator(model, middle, pack(basis.mean), pack(basis.vectors), weights, pack(narrow), optics)


def viewing_geometry(secant: NDArray, standard_pressure: NDArray, solar_zenith_angle: NDArray) -> ViewingGeometry:
    """`secant` is (case, channel)."""
    return ViewingGeometry(
        pack(secant, fill=1.0),
        standard_pressure.astype(np.float32),
        np.nan_to_num(np.cos(np.radians(solar_zenith_angle)), nan=1.0).astype(np.float32),
        np.zeros((0, 0, elements.HYDROMETEOR_COUNT), np.float32),
    )


def make_work(operator: Operator, size: int) -> Work:
    """For states of so many elements."""
    model = operator.model
    slabs = zeros(len(elements.LIQUID_SLABS), len(model.pressure))
    return Work(*workspace(model), slabs, zeros(7, model.channels), zeros(size, model.channels))


@inlined
def _set_liquid(middle: Vector, standard_pressure: np.float32, state: Vector, slabs: Matrix, liquid: Vector) -> None:
    """Each slab is a triangle in pressure. `middle` has the pressures of the layers."""
    fill(liquid, 0.0)
    for slab, (centre, width) in enumerate(elements.LIQUID_SLABS):
        whole = splat(0.0)
        for start in range(0, len(liquid), WIDTH):
            distance = (load(middle, start) / standard_pressure - centre) / width
            share = maximum(1.0 - maximum(distance, 0.0 - distance), 0.0)
            store(slabs, (slab, start), share)
            whole += share
        for start in range(0, len(liquid), WIDTH):
            store(slabs, (slab, start), load(slabs, (slab, start)) / total(whole))
        add_multiple(liquid, state[elements.LIQUID + slab], slabs[slab])


@inlined
def _set_atmosphere(operator: Operator, geometry: ViewingGeometry, case: int, state: Vector, scene: Scene) -> None:
    for plane in range(operator.model.absorbers):
        first, stop = elements.SCORE_BOUNDS[plane], elements.SCORE_BOUNDS[plane + 1]
        profile = scene.profile[plane]
        combine(state[first:stop], operator.vectors[first:stop], profile)
        for start in range(0, len(profile), WIDTH):
            values = load(profile, start) + load(operator.mean, (plane, start))
            values = minimum(maximum(values, PROFILE_LIMITS[plane][0]), PROFILE_LIMITS[plane][1])
            store(profile, start, values if plane == layout.TEMPERATURE else exp(values))

    scalars = scene.scalars
    scalars[layout.SKIN] = state[elements.SKIN]
    scalars[layout.SURFACE_PRESSURE] = geometry.standard_pressure[case] * (1 + state[elements.PRESSURE_RATIO] / 1000)
    scalars[layout.CLOUD_AMOUNT] = state[elements.CLOUD_AMOUNT]
    cloud_top = max(math.exp(state[elements.LOG_CLOUD_PRESSURE]), HIGHEST_CLOUD)
    scalars[layout.CLOUD_PRESSURE] = min(cloud_top, scalars[layout.SURFACE_PRESSURE])
    scalars[layout.SUN_REFLECTANCE] = state[elements.SUN_REFLECTANCE]
    # Infrared channels come first, and theirs is the absorption that does not scale with the path.
    scalars[layout.SECANT] = geometry.secant[case, 0]
    scalars[layout.SUN_COSINE] = geometry.sun_cosine[case]
    copy(geometry.secant[case], scene.by_channel[layout.CHANNEL_SECANT])


@inlined
def _solid_surface(operator: Operator, state: Vector, start: int) -> tuple[Lanes, Lanes]:
    """The share of the beam that sees land or ice, and their emissivity."""
    wide, narrow = state[elements.SOLID_SHARE], state[elements.SOLID_SHARE + 1]
    emissivity = splat(0.0)
    for node in range(elements.NODE_COUNT):
        emissivity += state[elements.EMISSIVITY + node] * load(operator.emissivity_weights, (node, start))
    return wide + (narrow - wide) * load(operator.narrow, start), emissivity


@inlined
def _set_surface(operator: Operator, state: Vector, work: Work) -> None:
    by_channel = work.scene.by_channel
    for start in range(0, operator.model.channels, WIDTH):
        secant = load(by_channel, (layout.CHANNEL_SECANT, start))
        sea = sea_surface(operator.model, start, secant, state[elements.SKIN], state[elements.WIND])
        for row in range(len(sea)):
            store(work.sea, (row, start), sea[row])
        water, _, _, roughness, _, non_specular, _ = sea
        share, solid = _solid_surface(operator, state, start)
        mirror = (1.0 - share) * (1.0 - water)
        store(by_channel, (layout.EMISSIVITY, start), water + share * (solid - water))
        store(by_channel, (layout.REFLECTIVITY, start), mirror * (1.0 + roughness) + share * (1.0 - solid))
        store(by_channel, (layout.NON_SPECULAR, start), mirror * non_specular)


@inlined
def _scalar_jacobians(operator: Operator, state: Vector, standard_pressure: float, work: Work) -> None:
    slopes, sea, jacobian = work.slopes, work.sea, work.jacobian
    for start in range(0, operator.model.channels, WIDTH):
        share, solid = _solid_surface(operator, state, start)
        by_emissivity = load(slopes.surface, (layout.EMISSIVITY, start))
        by_reflectivity = load(slopes.surface, (layout.REFLECTIVITY, start))
        by_non_specular = load(slopes.surface, (layout.NON_SPECULAR, start))
        water = load(sea, (0, start))
        sky_off_water = by_reflectivity * (1.0 + load(sea, (3, start))) + by_non_specular * load(sea, (5, start))
        by_water = (1.0 - share) * (by_emissivity - sky_off_water)
        roughening = by_reflectivity * load(sea, (4, start)) + by_non_specular * load(sea, (6, start))
        by_skin = load(slopes.scalar, (layout.SKIN, start)) + by_water * load(sea, (1, start))
        store(jacobian, (elements.SKIN, start), by_skin)
        store(
            jacobian,
            (elements.WIND, start),
            by_water * load(sea, (2, start)) + (1.0 - share) * (1.0 - water) * roughening,
        )

        by_share = by_emissivity * (solid - water) + by_reflectivity * (1.0 - solid) - sky_off_water * (1.0 - water)
        narrow = load(operator.narrow, start)
        store(jacobian, (elements.SOLID_SHARE, start), by_share * (1.0 - narrow))
        store(jacobian, (elements.SOLID_SHARE + 1, start), by_share * narrow)
        for node in range(elements.NODE_COUNT):
            weight = load(operator.emissivity_weights, (node, start))
            store(jacobian, (elements.EMISSIVITY + node, start), share * weight * (by_emissivity - by_reflectivity))

        for element, row, chain in (
            (elements.PRESSURE_RATIO, layout.SURFACE_PRESSURE, np.float32(standard_pressure / 1000)),
            (elements.CLOUD_AMOUNT, layout.CLOUD_AMOUNT, np.float32(1.0)),
            (elements.LOG_CLOUD_PRESSURE, layout.CLOUD_PRESSURE, work.scene.scalars[layout.CLOUD_PRESSURE]),
            (elements.SUN_REFLECTANCE, layout.SUN_REFLECTANCE, np.float32(1.0)),
        ):
            store(jacobian, (element, start), load(slopes.scalar, (row, start)) * chain)


@linked
def evaluate(operator: Operator, geometry: ViewingGeometry, case: int, state: Vector, work: Work) -> None:
    """Fill `work.out`."""
    _set_atmosphere(operator, geometry, case, state, work.scene)
    _set_liquid(operator.middle, geometry.standard_pressure[case], state, work.slabs, work.scene.profile[layout.LIQUID])
    _set_surface(operator, state, work)
    if len(state) > elements.SIZE:
        precipitation.set_precipitation(
            operator.optics, operator.narrow, operator.model.infrared, geometry.hydrometeors[case], state, work.scene
        )
    transfer(operator.model, work.scene, work.scratch, work.out)


@linked
def differentiate(operator: Operator, geometry: ViewingGeometry, case: int, state: Vector, work: Work) -> None:
    """Fill `work.jacobian`, at the state that was last evaluated."""
    last, by_level = adjoint(operator.model, work.scene, work.scratch, work.out, work.slopes), work.slopes.profile
    if len(state) > elements.SIZE:
        amounts = geometry.hydrometeors[case][: last + 1]
        precipitation.precipitation_jacobians(
            operator.optics, operator.narrow, amounts, state, work.slopes, work.jacobian
        )
    for plane in range(operator.model.absorbers):
        first, stop = elements.SCORE_BOUNDS[plane], elements.SCORE_BOUNDS[plane + 1]
        multiply(operator.vectors[first:stop], by_level[plane][: last + 2], work.jacobian[first:stop], False)
    for slab in range(len(work.slabs)):
        combine(work.slabs[slab], by_level[layout.LIQUID][: last + 1], work.jacobian[elements.LIQUID + slab])
    _scalar_jacobians(operator, state, geometry.standard_pressure[case], work)


@kernel
def _linearise(
    operator: Operator, geometry: ViewingGeometry, states: Matrix, work: Work, values: Matrix, slopes: Floats3D
) -> None:
    for case in range(len(states)):
        evaluate(operator, geometry, case, states[case], work)
        copy(work.out.brightness_temperature, values[case])
        if len(slopes):
            differentiate(operator, geometry, case, states[case], work)
            for element in range(len(work.jacobian)):
                copy(work.jacobian[element], slopes[case, element])


def linearise(
    operator: Operator, geometry: ViewingGeometry, states: NDArray, jacobian: bool = True
) -> tuple[NDArray, NDArray]:
    """Brightness temperatures (case, channel), and their Jacobian (case, element, channel) if it is wanted."""
    (count, size), channels = states.shape, operator.model.channels
    values, slopes = empty(count, channels), empty(count if jacobian else 0, size, channels)
    _linearise(operator, geometry, pack(states), make_work(operator, size), values, slopes)
    return values[:, :channels], slopes[..., :channels]
