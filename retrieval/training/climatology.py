"""Training the climatology: principal components, classes of states, the library and the air masses."""

import warnings

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2

from l2db.ingest.progress import Report, divided, reported, silent
from l2db.retrieval import atmosphere
from l2db.retrieval.guess.climatology import AIR_MASS_LAYER, COAST, ICE, LAND, SEA, Climatology
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.basis import Basis, smooth_covariance, through_nodes
from l2db.retrieval.training.profiles import Profiles
from l2db.retrieval.training.widening import widened

PROFILES_PER_CLASS = {SEA: 220, ICE: 140, LAND: 130, COAST: 450}
PROFILES_PER_LIBRARY_ENTRY = 12
MEMBERS = 2.5  # a class's covariance comes from this many times its own share of nearest profiles
SHRINKAGE = 0.12  # towards the mean covariance of the classes of its surface
LEAST_ELEVATION_SPREAD, LEAST_LATITUDE_SPREAD = 150.0, 12.0  # m; degrees, which allow for the seasons

# What a few days of a smooth model lack is added to every class: (pressure, standard deviation) and the
# correlation length in ln p, for temperature, ln humidity and ln ozone.
UNSAMPLED: tuple[tuple[list[float], list[float], float], ...] = (
    ([0.005, 0.3, 3, 30, 100, 300, 700, 1000], [8.0, 5.0, 3.5, 1.5, 1.0, 0.6, 0.6, 0.8], 0.35),
    ([50, 150, 300, 600, 850, 1000], [0.05, 0.25, 0.3, 0.35, 0.2, 0.08], 0.15),
    ([1, 300], [0.15, 0.2], 1.5),
)
# Outside the tropics, other seasons and years also shift deep layers of temperature as a whole.
OTHER_YEARS, TROPICS_END = ([1, 30, 100, 300, 1000], [4.0, 3.0, 2.0, 1.0, 1.0], 1.2), (20.0, 40.0)  # degrees
# How much each level counts in the principal components.
IMPORTANCE = (
    ([0.005, 1, 10, 100, 300, 1014, 1100], [0.05, 0.25, 0.5, 0.8, 1.0, 1.0, 0.3]),
    ([30, 100, 250, 1014, 1100], [0.02, 0.2, 1.0, 1.3, 0.3]),
    ([0.1, 3, 30, 200, 1000], [0.05, 0.7, 1.0, 0.4, 0.1]),
)
# The weights in the distance between states, beside that of temperature.
HUMIDITY_IN_KELVIN, SKIN_WEIGHT, METRES_PER_KELVIN = 5.0, 1.5, 50.0
AIR_MASS_EDGES = np.array([0.35, 0.55, 0.75, 0.88])  # shares of the profiles, from the warmest
FEWEST_FOR_SURFACE = 20  # profiles
FROZEN_SEA, COASTAL_BELOW = 0.15, 1000.0  # ice fraction; m

# Mean and standard deviation of emissivity at the nodes, and the correlation of neighbouring microwave nodes.
THAWED_LAND = ([0.94, 0.94, 0.935, 0.93, 0.97, 0.95], [0.04, 0.037, 0.037, 0.04, 0.02, 0.04], 0.93)
FROZEN_LAND = ([0.89, 0.86, 0.83, 0.81, 0.98, 0.975], [0.07, 0.08, 0.1, 0.1, 0.012, 0.02], 0.9)
SOLID_SHARE = {SEA: (0.0, 0.002), ICE: (0.8, 0.25), LAND: (1.0, 0.01), COAST: (0.5, 0.3)}
SKIN_NOISE = {SEA: 0.7, ICE: 3.0, LAND: 3.5, COAST: 4.0}  # K
INDEPENDENT = {elements.PRESSURE_RATIO: 3.0, elements.WIND: 1.5, elements.LIQUID: 0.02, elements.LIQUID + 1: 0.015}
SUN_REFLECTANCE = (0.03, 0.15)


def _basis(profiles: Profiles) -> Basis:
    planes, pressure = profiles.planes().astype(np.float64), profiles.pressure
    weights = np.array([through_nodes(pressure, *importance) for importance in IMPORTANCE])
    vectors, unresolved = [], []
    for values, weight, scores, unsampled in zip(planes, weights, elements.SCORES, UNSAMPLED, strict=True):
        covariance = np.cov(values.T) + smooth_covariance(pressure, *unsampled)
        variance, directions = np.linalg.eigh(covariance * np.outer(weight, weight))
        dropped = len(pressure) - (scores.stop - scores.start)
        vectors.append((directions[:, dropped:][:, ::-1] / weight[:, None]).T)
        unresolved.append(directions[:, :dropped] ** 2 @ variance[:dropped] / weight**2)
    single = (
        array.astype(np.float32) for array in (planes.mean(axis=1), np.vstack(vectors), weights, np.array(unresolved))
    )
    return Basis(pressure, *single)


def states_of(profiles: Profiles, basis: Basis) -> NDArray:
    """The elements of the state that a profile set knows; the others are 0."""
    states = np.zeros((len(profiles), elements.SIZE))
    for plane, values in enumerate(profiles.planes()):
        states[:, elements.SCORES[plane]] = basis.scores(values, plane)
    states[:, elements.SKIN] = profiles.skin_temperature
    standard = atmosphere.standard_surface_pressure(profiles.elevation)
    states[:, elements.PRESSURE_RATIO] = 1000 * (profiles.surface_pressure / standard - 1)
    states[:, elements.WIND] = profiles.wind_speed
    (low, _), (middle, _) = elements.LIQUID_SLABS
    lowness = np.clip((profiles.pressure[1:] / profiles.surface_pressure[:, None] - middle) / (low - middle), 0, 1)
    liquid = profiles.liquid()
    states[:, elements.LIQUIDS] = np.column_stack(
        [(liquid * lowness).sum(axis=1), (liquid * (1 - lowness)).sum(axis=1)]
    )
    return states


def _emissivity(mean: list[float], deviation: list[float], correlation: float) -> tuple[NDArray, NDArray]:
    node = np.arange(elements.NODE_COUNT)
    infrared = elements.EMISSIVITY_NODES > 100
    correlations = np.where(infrared, 0.6, correlation) ** np.abs(node[:, None] - node) * (
        infrared[:, None] == infrared
    )
    return np.array(mean), correlations * np.outer(deviation, deviation)


def _add_unobserved(centre: NDArray, covariance: NDArray, surface: int, frozen: float) -> None:
    """The elements that no profile set holds: emissivity, the make-up of the footprint and reflected sunlight."""
    (thawed_mean, thawed), (frozen_mean, icy) = _emissivity(*THAWED_LAND), _emissivity(*FROZEN_LAND)
    centre[elements.EMISSIVITIES] = thawed_mean + frozen * (frozen_mean - thawed_mean)
    contrast = np.outer(frozen_mean - thawed_mean, frozen_mean - thawed_mean)
    covariance[elements.EMISSIVITIES, elements.EMISSIVITIES] = thawed + frozen * (
        icy - thawed + (1 - frozen) * contrast
    )
    centre[elements.SOLID_SHARES], spread = SOLID_SHARE[surface]
    covariance[elements.SOLID_SHARES, elements.SOLID_SHARES] = spread**2 * np.array([[1, 0.8], [0.8, 1]])
    centre[elements.LOG_CLOUD_PRESSURE] = np.log(600.0)
    centre[elements.SUN_REFLECTANCE] = SUN_REFLECTANCE[0]
    for element, deviation in (
        INDEPENDENT | {elements.SKIN: SKIN_NOISE[surface], elements.SUN_REFLECTANCE: SUN_REFLECTANCE[1]}
    ).items():
        covariance[element, element] += deviation**2


def _add_unsampled(covariances: NDArray, latitude: NDArray, basis: Basis) -> None:
    def add(scores: slice, by_level: NDArray, share: NDArray | float = 1.0) -> None:
        projection = basis.projection[:, scores]
        covariances[:, scores, scores] += share * (projection.T @ by_level @ projection)

    for scores, unsampled in zip(elements.SCORES, UNSAMPLED, strict=True):
        add(scores, smooth_covariance(basis.pressure, *unsampled))
    extratropical = np.interp(latitude, TROPICS_END, [0, 1])[:, None, None]
    add(elements.SCORES[0], smooth_covariance(basis.pressure, *OTHER_YEARS), extratropical)


def _cluster(features: NDArray, count: int, random: np.random.Generator) -> NDArray:
    """Labels from 0 on, with none unused."""
    with warnings.catch_warnings(action="ignore"):  # about empty clusters
        labels = kmeans2(features, max(count, 1), iter=25, minit="points", seed=random)[1]
    return np.unique(labels, return_inverse=True)[1]


def _features(states: NDArray, elevation: NDArray) -> NDArray:
    scaled = (states[:, elements.SCORES[0]], states[:, elements.SCORES[1]] * HUMIDITY_IN_KELVIN)
    return np.column_stack([*scaled, SKIN_WEIGHT * states[:, elements.SKIN], elevation / METRES_PER_KELVIN])


def _classes(states: NDArray, profiles: Profiles, surface: int, random: np.random.Generator) -> dict[str, NDArray]:
    elevation, latitude = profiles.elevation, np.abs(profiles.latitude)
    features = _features(states, elevation)
    labels = _cluster(features, len(states) // PROFILES_PER_CLASS[surface], random)
    rows = []
    for label, size in enumerate(np.bincount(labels)):
        distance = np.square(features - features[labels == label].mean(axis=0)).sum(axis=1)
        near = np.argsort(distance)[: int(max(size, PROFILES_PER_CLASS[surface] / 2) * MEMBERS)]
        centre, height = states[near].mean(axis=0), elevation[near] - elevation[near].mean()
        spread = np.hypot(height.std(), LEAST_ELEVATION_SPREAD)
        per_metre = height @ (states[near] - centre) / len(near) / spread**2
        covariance = np.cov((states[near] - np.outer(height, per_metre)).T)
        frozen = 1.0 if surface == ICE else np.mean(states[near, elements.SKIN] < 273)
        rows.append(
            {
                "surface": surface,
                "share": size / len(states),
                "elevation": elevation[near].mean(),
                "elevation_spread": spread,
                "latitude": latitude[near].mean(),
                "latitude_spread": np.hypot(latitude[near].std(), LEAST_LATITUDE_SPREAD),
                "centre": centre,
                "per_metre": per_metre,
                "covariance": covariance,
                "frozen": frozen,
            }
        )
    classes = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    classes["covariance"] += SHRINKAGE * (classes["covariance"].mean(axis=0) - classes["covariance"])
    return classes


def _library(states: NDArray, elevation: NDArray, random: np.random.Generator) -> NDArray:
    """Means of small groups of like states."""
    labels = _cluster(_features(states, elevation), len(states) // PROFILES_PER_LIBRARY_ENTRY, random)
    return np.array([states[labels == label].mean(axis=0) for label in range(labels.max() + 1)])


def _air_masses(profiles: Profiles) -> tuple[NDArray, NDArray]:
    """Bands of temperature at the bottom of the layer that tells air masses apart, warmest first."""
    temperature = atmosphere.to_levels(profiles.temperature, profiles.pressure, np.array(AIR_MASS_LAYER[1:]))[:, 0]
    edges = (AIR_MASS_EDGES * len(profiles)).astype(int)
    groups = [profiles.temperature[members] for members in np.split(np.argsort(-temperature), edges)]
    return np.array([group.mean(axis=0) for group in groups]), np.array([group.std(axis=0) + 0.1 for group in groups])


def train_climatology(profiles: Profiles, report: Report = silent) -> Climatology:
    classing, grouping = divided(report, 1, 1)
    random = np.random.default_rng(0)
    profiles = widened(profiles, random)
    basis = _basis(profiles)
    states = states_of(profiles, basis)
    land, icy = profiles.land_fraction > 0.5, profiles.sea_ice_fraction > FROZEN_SEA
    members = {
        SEA: ~land & ~icy,
        ICE: ~land & icy,
        LAND: land,
        COAST: (profiles.elevation < COASTAL_BELOW) & land,
    }
    # A regional set may have no ice, or no sea.
    members = {surface: chosen for surface, chosen in members.items() if chosen.sum() >= FEWEST_FOR_SURFACE}
    parts = [
        _classes(states[chosen], profiles[chosen], surface, random)
        for surface, chosen in reported(members.items(), classing)
    ]
    # A coast has the sea's own classes too, so that the prior does not change where land enters the beam.
    parts += [part | {"surface": np.full_like(part["surface"], COAST)} for part in parts if part["surface"][0] == SEA]
    classes = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    coastal = classes["surface"] == COAST
    classes["share"][coastal] /= classes["share"][coastal].sum()
    for unobserved in zip(
        classes["centre"], classes["covariance"], classes["surface"], classes.pop("frozen"), strict=True
    ):
        _add_unobserved(*unobserved)
    _add_unsampled(classes["covariance"], classes["latitude"], basis)

    entries = {
        surface: _library(states[chosen], profiles.elevation[chosen], random)
        for surface, chosen in reported(members.items(), grouping)
        if surface != COAST
    }
    air_mass_mean, air_mass_spread = _air_masses(profiles)
    return Climatology(
        basis,
        surface=classes.pop("surface"),
        **{name: values.astype(np.float32) for name, values in classes.items()},
        library=np.concatenate(list(entries.values())).astype(np.float32),
        library_surface=np.repeat(list(entries), [len(part) for part in entries.values()]),
        air_mass_mean=air_mass_mean.astype(np.float32),
        air_mass_spread=air_mass_spread.astype(np.float32),
    )
