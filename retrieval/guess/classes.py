"""The classes of the climatology as an instrument sees them, and how likely each is at a place."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval import atmosphere
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.files import Variables, locate
from l2db.retrieval.forward.layout import HUMIDITY, OZONE, TEMPERATURE
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.guess.climatology import COAST, ICE, LAND, SEA, Climatology
from l2db.retrieval.guess.likelihood import OTHER_LATITUDE, Habitats
from l2db.retrieval.guess.mixture import States
from l2db.retrieval.inverse import elements, precipitation
from l2db.retrieval.inverse.basis import Basis
from l2db.retrieval.inverse.operator import ViewingGeometry, linearise, viewing_geometry
from l2db.retrieval.kernels.lanes import pack
from l2db.retrieval.observation_errors import drift_variance
from l2db.retrieval.once import once
from l2db.retrieval.settings import Microwave

FIT_KIND = "regression fit"
CURVATURE = 0.05  # what a class's linearisation misses, as a share of each channel's spread
PRECIPITATION_CURVATURE = 0.2  # the same, of the spread that rain and ice cause
# Clouds that span what cloud does to the infrared: top as a fraction of surface pressure, and amount.
CLOUDS = ((0.2, 0.3), (0.25, 0.9), (0.35, 0.5), (0.45, 0.9), (0.6, 0.6), (0.75, 0.9), (0.88, 0.7), (0.6, 0.0))
CLOUD_CURVATURE = 0.1
CLOUD_SECANTS = (1.04, 1.3, 1.7)  # their effects change slowly with the angle, so the nearest of these serves
OTHER_SURFACE = 1e-3  # prior weight of a surface that the map does not show: a lake, an ice shelf, a flood
FROZEN_SHARE = 0.3  # prior weight of ice, where the sea may freeze
COAST_FROM = 0.1  # the lesser of the shares of land and sea, at which the coast's classes have their full weight
ICE_MARGIN = 10.0  # degrees: how much nearer the equator than the ice tests the classes of ice are tried
SECANT_STEP = 0.02
NIGHT = 180.0  # degrees
ROUNDING = 2e-5
# The quantities whose errors judge a guess: temperature and ln humidity on levels that span every surface pressure,
# skin temperature, and ln ozone at its peak.
LOW_LEVELS, OZONE_PEAK = np.geomspace(480, 1000, 15), 30.0  # hPa
LOW_TEMPERATURE, LOW_HUMIDITY, SKIN_PROBE, OZONE_PROBE = slice(15), slice(15, 30), 30, 31


class Classes(NamedTuple):
    """The radiance side of the classes, at one zenith angle."""

    radiances: NDArray  # (3, class, channel): mean, its slope by secant, and by elevation
    root: NDArray  # (class, element + cloud, channel): root.T @ root is their covariance
    floor: NDArray  # (class, channel) variance


def fit_file(channels: ChannelSet) -> str:
    return f"regression-{channels.platform.name.lower()}-{channels.instruments[0].name}.nc"


def _probes(basis: Basis, size: int) -> NDArray:
    """(element, probe)."""
    rows = np.vstack(
        [
            basis.sampling(TEMPERATURE, LOW_LEVELS),
            basis.sampling(HUMIDITY, LOW_LEVELS),
            np.eye(elements.SIZE)[elements.SKIN],
            basis.sampling(OZONE, np.array([OZONE_PEAK])),
        ]
    )
    return np.pad(rows.T, ((0, size - elements.SIZE), (0, 0)))


@once(4)
def class_states(climatology: Climatology) -> States:
    covariance = climatology.covariance.astype(np.float64)
    size = covariance.shape[1]
    # Some elements do not vary, or only with others, and rounding can then leave a covariance short of positive.
    root = np.linalg.cholesky(covariance * (1 + ROUNDING * np.eye(size)) + ROUNDING**3 * np.eye(size), upper=True)
    parts = (climatology.centre, climatology.per_metre, climatology.elevation, root, climatology.covariance)
    probes = _probes(climatology.basis, size)
    return States(*map(pack, (*parts, probes, np.square(root @ probes).sum(axis=1))))


@once(4)
def habitats_of(known: Climatology) -> Habitats:
    log_share = np.log(known.share / known.elevation_spread)
    places = log_share, known.elevation, known.elevation_spread, known.latitude, known.latitude_spread
    return Habitats(known.surface.astype(np.int64), *map(pack, places))


def uniform_geometry(channels: ChannelSet, secant: float, elevation: NDArray) -> ViewingGeometry:
    secants, night = np.full((len(elevation), len(channels)), secant), np.full(len(elevation), NIGHT)
    return viewing_geometry(secants, atmosphere.standard_surface_pressure(elevation), night)


def with_freezing_levels(channels: ChannelSet, geometry: ViewingGeometry, states: NDArray) -> ViewingGeometry:
    """If the states have precipitation, it is placed about their own freezing levels."""
    if states.shape[1] == elements.SIZE:
        return geometry
    basis, ground = channels.climatology.basis, geometry.standard_pressure
    freezing = precipitation.freezing_level(basis.profile(states, TEMPERATURE), basis.pressure, ground)
    return geometry._replace(hydrometeors=precipitation.slabs(basis.pressure, freezing, ground))


@once(12)
def _cloud_effects(channels: ChannelSet, secant: float) -> NDArray:
    """(class, cloud, channel) K."""
    states = channels.climatology.centre.copy()
    effects = np.zeros((len(states), len(CLOUDS), len(channels)), np.float32)
    if channels.infrared.any():
        geometry = uniform_geometry(channels, secant, channels.climatology.elevation)
        clear = linearise(channels.operator, geometry, states, jacobian=False)[0]
        for index, (top, amount) in enumerate(CLOUDS):
            if amount:
                states[:, elements.CLOUD_AMOUNT] = amount
                states[:, elements.LOG_CLOUD_PRESSURE] = np.log(top * geometry.standard_pressure)
                effects[:, index] = linearise(channels.operator, geometry, states, jacobian=False)[0] - clear
    return effects


@once(60)
def class_radiances(channels: ChannelSet, secant: float) -> Classes:
    climatology = channels.climatology
    geometry = uniform_geometry(channels, secant, climatology.elevation)
    geometry = with_freezing_levels(channels, geometry, climatology.centre)
    further = geometry._replace(secant=geometry.secant + np.float32(SECANT_STEP))
    clear, jacobian = linearise(channels.operator, geometry, climatology.centre)
    by_secant = (linearise(channels.operator, further, climatology.centre, jacobian=False)[0] - clear) / SECANT_STEP
    by_elevation = np.einsum("ke,kec->kc", climatology.per_metre, jacobian)
    by_elevation -= jacobian[:, elements.PRESSURE_RATIO] * 1000 / atmosphere.SCALE_HEIGHT
    roots = class_states(climatology).root
    root = roots @ jacobian
    by_precipitation = roots[..., elements.SIZE :] @ jacobian[:, elements.SIZE :]
    clouds = _cloud_effects(channels, min(CLOUD_SECANTS, key=lambda each: abs(each - secant)))
    mean = clouds.mean(axis=1)
    floor = CURVATURE**2 * np.square(root).sum(axis=1) + CLOUD_CURVATURE**2 * clouds.var(axis=1)
    floor += PRECIPITATION_CURVATURE**2 * np.square(by_precipitation).sum(axis=1) + drift_variance(channels, jacobian)
    root = np.concatenate([root, (clouds - mean[:, None]) / math.sqrt(len(CLOUDS) / 2)], axis=1)
    if (path := locate(fit_file(channels), channels.folder)).exists():
        fit = Variables(path, FIT_KIND)
        if np.array_equal(fit["centre"], climatology.centre):
            mean += fit["offset"]
    return Classes(np.stack([clear + mean, by_secant, by_elevation]), root, floor)


def begin_classes(channel_sets: Iterable[ChannelSet], nodes: NDArray) -> None:
    """Workers start together on the same zenith classes. This lets them share the set-up, and not wait for it."""
    for channels in channel_sets:
        for node in np.unique(nodes):
            class_radiances.begin(channels, float(node))


def surface_weights(fovs: Fovs, settings: Microwave) -> NDArray:
    """(surface, fov) prior weights of the classes of each surface."""
    land_fraction, latitude = fovs.land_fraction, np.abs(fovs.latitude)
    may_freeze = latitude > settings.ice_latitude - ICE_MARGIN
    beams = np.array([land_fraction, fovs.wide_land_fraction])
    mixed = np.minimum(np.minimum(beams, 1 - beams).max(axis=0) / COAST_FROM, 1)
    by_surface = np.zeros((4, len(latitude)), np.float32)
    by_surface[SEA] = (1 - land_fraction) ** 2
    by_surface[ICE] = (1 - land_fraction) * may_freeze * FROZEN_SHARE
    by_surface[LAND] = land_fraction**2
    by_surface[COAST] = mixed
    return by_surface + OTHER_SURFACE


def class_log_priors(climatology: Climatology, fovs: Fovs, settings: Microwave) -> NDArray:
    """(fov, class), as `rank_classes` takes them."""
    height = (fovs.elevation[:, None] - climatology.elevation) / climatology.elevation_spread
    away = (np.abs(fovs.latitude)[:, None] - climatology.latitude) / climatology.latitude_spread
    shares = climatology.share / climatology.elevation_spread * (np.exp(-0.5 * away**2) + OTHER_LATITUDE)
    return np.log(surface_weights(fovs, settings)[climatology.surface].T * shares) - 0.5 * height**2
