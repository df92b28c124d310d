"""What precipitating air can be: the climatology's classes, merged, made moist, and each given every regime of rain."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.batch import groups
from l2db.retrieval import atmosphere
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.forward.absorption import FREEZING_POINT
from l2db.retrieval.forward.layout import HUMIDITY, TEMPERATURE
from l2db.retrieval.guess.climatology import Climatology
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.basis import Basis, smooth_covariance
from l2db.retrieval.once import once


class Regime(NamedTuple):
    """Typical amounts in tropical air, where the beam is filled."""

    share: float  # of all FOVs
    rain: float  # g/m3
    snow: tuple[float, float, float]  # kg/m2 in each slab, from the lowest
    graupel: tuple[float, float, float]
    liquid: tuple[float, float]  # kg/m2 of cloud in each slab
    saturation: float  # how far, from 0 to 1, the humidity is that of rain rather than that of the class


REGIMES = {
    "ice cloud": Regime(0.03, 0.003, (0.06, 0.08, 0.04), (0.01, 0.01, 0.005), (0.05, 0.03), 0.4),
    "anvil": Regime(0.008, 0.01, (0.3, 0.4, 0.2), (0.05, 0.05, 0.02), (0.08, 0.05), 0.55),
    "shower": Regime(0.015, 0.08, (0.01, 0.005, 0.002), (0.005, 0.002, 0.001), (0.3, 0.15), 0.4),
    "light stratiform": Regime(0.015, 0.07, (0.25, 0.15, 0.03), (0.03, 0.02, 0.005), (0.15, 0.15), 0.7),
    "heavy shower": Regime(0.004, 0.4, (0.1, 0.05, 0.01), (0.05, 0.02, 0.005), (0.3, 0.3), 0.7),
    "stratiform": Regime(0.006, 0.25, (0.6, 0.5, 0.15), (0.3, 0.2, 0.05), (0.2, 0.2), 0.8),
    "convective": Regime(0.003, 0.6, (0.6, 0.8, 0.4), (1.2, 1.0, 0.3), (0.3, 0.3), 0.8),
    "deep convective": Regime(0.001, 1.0, (1.0, 1.5, 1.5), (3.0, 4.0, 2.0), (0.3, 0.4), 0.8),
}
COMMON_SPREAD, OWN_SPREAD = 0.5, 0.9  # of the logarithms of the amounts: all together, and each by itself
LIQUID_SPREAD = 0.8  # as a share of the amount
FILL, FILL_SPREAD, FILL_CORRELATION = (1.0, 1.5), 1.5, 0.6  # logits, of the wide and of the narrow beam
RELATIVE_HUMIDITY = 0.9  # in precipitation: over water, and over ice where it freezes
HUMIDITY_SPREAD = ([100, 300, 700, 1000], [0.25, 0.2, 0.1, 0.06], 0.4)  # of its logarithm, as `smooth_covariance` takes
MOIST_FROM, MOIST_TO = 150.0, 350.0  # hPa: between them, precipitation comes to decide the humidity
ICE_SATURATION_SLOPE = 0.0097  # per K of frost: how ln(saturation) over ice falls below that over water
MERGING_LEVEL, MERGING_STEP, MERGING_HEIGHTS = 500.0, 5.0, (800.0, 2500.0)  # hPa; K; m
TROPICAL, E_FOLDING = 267.0, 25.0  # K at MERGING_LEVEL: colder air holds less precipitation
COLDEST, COLDEST_CONVECTIVE = 232.0, 245.0  # K at that level: for any precipitation, and for graupel of 1 kg/m2


class _Air(NamedTuple):
    """One class of a `Climatology`."""

    surface: int
    share: float
    elevation: float
    elevation_spread: float
    latitude: float
    latitude_spread: float
    centre: NDArray
    per_metre: NDArray
    covariance: NDArray


def _warmth(basis: Basis, states: NDArray) -> NDArray:
    return basis.on_levels(basis.profile(states, TEMPERATURE), np.array([MERGING_LEVEL]))[:, 0]


def _merged(known: Climatology, members: NDArray) -> _Air:
    """One Gaussian with the mean and the covariance of several."""
    weight = known.share[members] / known.share[members].sum(dtype=float)

    def mean_and_spread(means: NDArray, spreads: NDArray) -> tuple[float, float]:
        mean = weight @ means[members]
        return mean, np.sqrt(weight @ (spreads[members] ** 2 + (means[members] - mean) ** 2))

    elevation = mean_and_spread(known.elevation, known.elevation_spread)
    centres = known.centre[members] + known.per_metre[members] * (elevation[0] - known.elevation[members, None])
    apart = centres - weight @ centres
    return _Air(
        known.surface[members[0]],
        known.share[members].sum(),
        *elevation,
        *mean_and_spread(known.latitude, known.latitude_spread),
        weight @ centres,
        weight @ known.per_metre[members],
        np.tensordot(weight, known.covariance[members], 1) + apart.T * weight @ apart,
    )


def _log_saturation(temperature: NDArray, pressure: NDArray) -> NDArray:
    frost = np.maximum(FREEZING_POINT - temperature, 0)
    return np.log(atmosphere.saturation_humidity(temperature, pressure)) - ICE_SATURATION_SLOPE * frost


def _moistened(basis: Basis, air: _Air, saturation: float) -> _Air:
    """Humidity is drawn towards saturation at each state's own temperature, which stays as it was."""
    of_temperature, of_humidity = elements.SCORES[TEMPERATURE], elements.SCORES[HUMIDITY]
    pressure, to_scores = basis.pressure, basis.projection[:, of_humidity].T
    pull = saturation * np.interp(pressure, [MOIST_FROM, MOIST_TO], [0, 1])
    temperature, log_humidity = (basis.profile(air.centre[None], plane)[0] for plane in (TEMPERATURE, HUMIDITY))
    saturated = _log_saturation(temperature, pressure)
    per_kelvin = _log_saturation(temperature + 1, pressure) - saturated

    mapping = np.eye(elements.SIZE)
    mapping[of_humidity, of_humidity] = to_scores * (1 - pull) @ basis.vectors[of_humidity].T
    mapping[of_humidity, of_temperature] = to_scores * (pull * per_kelvin) @ basis.vectors[of_temperature].T
    centre, covariance = air.centre.copy(), mapping @ air.covariance @ mapping.T
    centre[of_humidity] += to_scores @ (pull * (saturated + np.log(RELATIVE_HUMIDITY) - log_humidity))
    spread = to_scores * pull
    covariance[of_humidity, of_humidity] += spread @ smooth_covariance(pressure, *HUMIDITY_SPREAD) @ spread.T
    return air._replace(centre=centre, per_metre=mapping @ air.per_metre, covariance=covariance)


def _with_regime(air: _Air, regime: Regime, scale: float) -> _Air:
    """`scale` is how much of the tropical amounts this air holds."""
    added = (0, elements.PRECIPITATING_SIZE - elements.SIZE)
    centre, covariance = np.pad(air.centre, added), np.pad(air.covariance, added)
    centre[elements.HYDROMETEORS] = np.log(scale * np.array([regime.rain, *regime.snow, *regime.graupel]))
    amounts = COMMON_SPREAD**2 + OWN_SPREAD**2 * np.eye(elements.HYDROMETEOR_COUNT)
    covariance[elements.HYDROMETEORS, elements.HYDROMETEORS] = amounts
    centre[elements.FILLS] = FILL
    covariance[elements.FILLS, elements.FILLS] = FILL_SPREAD**2 * np.array(
        [[1, FILL_CORRELATION], [FILL_CORRELATION, 1]]
    )
    centre[elements.LIQUIDS] = liquid = scale * np.array(regime.liquid)
    covariance[elements.LIQUIDS, elements.LIQUIDS] += np.diag(LIQUID_SPREAD * liquid) ** 2
    per_metre = np.pad(air.per_metre, added)
    return air._replace(share=air.share * regime.share, centre=centre, per_metre=per_metre, covariance=covariance)


@once(2)
def precipitating(known: Climatology) -> Climatology:
    """Its shares are those of all FOVs, so that its classes and the clear ones can be weighed against each other."""
    basis, classes = known.basis, []
    band = (_warmth(basis, known.centre) // MERGING_STEP).astype(int)
    band = np.maximum(band, min(COLDEST // MERGING_STEP, band.max())).astype(int)
    for members in groups(known.surface, band, np.searchsorted(MERGING_HEIGHTS, known.elevation)):
        air = _merged(known, members)
        (warmth,) = _warmth(basis, air.centre[None])
        scale = min(np.exp((warmth - TROPICAL) / E_FOLDING), 1)
        classes += [
            _with_regime(_moistened(basis, air, regime.saturation), regime, scale)
            for regime in REGIMES.values()
            if warmth > COLDEST_CONVECTIVE or sum(regime.graupel) < 1
        ]
    columns: dict[str, Any] = {
        name: np.array([getattr(each, name) for each in classes], np.float32) for name in _Air._fields
    }
    return replace(known, **columns | {"surface": columns["surface"].astype(int)})


@once(8)
def in_precipitation(channels: ChannelSet) -> ChannelSet:
    """The microwave channels, with the classes of precipitating air."""
    return replace(channels.microwave, climatology=precipitating(channels.climatology))
