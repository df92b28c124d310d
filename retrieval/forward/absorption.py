"""Layer optical depths of gases and of cloud liquid, and their derivatives."""

from typing import Any

import numpy as np

from l2db.retrieval.forward.layout import ABSORBERS, HUMIDITY, MOST_LEVELS, OZONE, TEMPERATURE, Layers, Spectroscopy
from l2db.retrieval.forward.predictors import (
    ABSORBER,
    EXPONENTS,
    FIRST_PREDICTOR,
    OF_AMOUNT,
    OF_OVERLYING,
    OF_TEMPERATURE,
)
from l2db.retrieval.kernels.formulas import exp, log, products_of_powers, weighted_sums
from l2db.retrieval.kernels.jit import inlined, linked
from l2db.retrieval.kernels.lanes import WIDTH, Lanes, item, load, splat, store
from l2db.retrieval.kernels.signatures import Doubles, Matrix

FREEZING_POINT = 273.15
COLDEST_LIQUID = 233.15  # K: the fit of absorption holds down to here


def _sums(absorber: int, *variables: int) -> Any:
    """Of one absorber's terms: its depth, or else the derivatives of that by the logarithms of those variables."""
    exponents = EXPONENTS[absorber == ABSORBER]
    weights = exponents[:, variables].T if variables else np.ones((1, len(exponents)))
    return weighted_sums(weights, int(FIRST_PREDICTOR[absorber]), MOST_LEVELS)


powers_of_air, powers_of_water, powers_of_ozone = (
    products_of_powers(EXPONENTS[each == ABSORBER, OF_TEMPERATURE:]) for each in (TEMPERATURE, HUMIDITY, OZONE)
)
# Each takes (coefficients, layer, predictors, layer).
depth_of_air, depth_of_water, depth_of_ozone = (_sums(each) for each in (TEMPERATURE, HUMIDITY, OZONE))
slopes_of_air = _sums(TEMPERATURE, OF_TEMPERATURE, OF_OVERLYING)
slopes_of_water, slopes_of_ozone = (_sums(each, OF_TEMPERATURE, OF_AMOUNT, OF_OVERLYING) for each in (HUMIDITY, OZONE))


@inlined
def layer_of(pressure: Doubles, value: float) -> int:
    """The layer that holds a pressure; the nearest one, if none does."""
    layer = len(pressure) - 2
    while layer > 0 and pressure[layer] >= value:
        layer -= 1
    return layer


@inlined
def _relative(model: Spectroscopy, layers: Layers, absorber: int, start: int) -> tuple[Lanes, Lanes]:
    """The amounts in the layers and above them, over those of the reference. Their reciprocals are kept."""
    here = (absorber, start)
    mean, overlying = load(layers.mean, here), load(layers.per_overlying, here)
    store(layers.per_mean, here, 1.0 / mean)
    store(layers.per_overlying, here, 1.0 / overlying)
    return mean / load(model.reference, here), overlying / load(model.overlying_reference, here)


@inlined
def _keep(powers: tuple[Lanes, ...], absorber: int, start: int, layers: Layers) -> None:
    for predictor, power in enumerate(powers, FIRST_PREDICTOR[absorber]):
        store(layers.predictors, predictor * MOST_LEVELS + start, power * item(layers.of_secant, predictor))


@linked
def prepare_layers(
    model: Spectroscopy, profile: Matrix, last: int, surface_weight: float, secant: float, layers: Layers
) -> None:
    """Layer means and predictors. The last layer ends `surface_weight` of the way, in ln p, to the next level."""
    for absorber in range(ABSORBERS):
        for start in range(0, last, WIDTH):
            # The spare lanes of the last vector read on into the next plane.
            store(
                layers.mean,
                (absorber, start),
                0.5 * (load(profile, (absorber, start)) + load(profile, (absorber, start + 1))),
            )
        lowest = profile[absorber, last] + 0.5 * surface_weight * (
            profile[absorber, last + 1] - profile[absorber, last]
        )
        for layer in range(last, layers.mean.shape[1]):
            layers.mean[absorber, layer] = lowest
    air = water = ozone = np.float32(0.0)
    for layer in range(layers.mean.shape[1]):
        weight, place = item(model.overlying_weight, layer), np.uintp(layer)
        layers.per_overlying[TEMPERATURE, place] = air = air + weight * item(layers.mean, (TEMPERATURE, layer))
        layers.per_overlying[HUMIDITY, place] = water = water + weight * item(layers.mean, (HUMIDITY, layer))
        layers.per_overlying[OZONE, place] = ozone = ozone + weight * item(layers.mean, (OZONE, layer))
    for start in range(0, len(layers.of_secant), WIDTH):
        store(layers.of_secant, start, exp(load(model.secant_exponents, start) * log(splat(secant))))

    for start in range(0, last + 1, WIDTH):
        warmth, warmth_above = _relative(model, layers, TEMPERATURE, start)
        _keep(powers_of_air((warmth, warmth, warmth_above)), TEMPERATURE, start, layers)
        amount, amount_above = _relative(model, layers, HUMIDITY, start)
        _keep(powers_of_water((warmth, amount, amount_above)), HUMIDITY, start, layers)
        if model.absorbers > OZONE:
            amount, amount_above = _relative(model, layers, OZONE, start)
            _keep(powers_of_ozone((warmth, amount, amount_above)), OZONE, start, layers)


@inlined
def liquid_absorption(liquid: Matrix, start: int, temperature: np.float32) -> tuple[Lanes, Lanes]:
    """Mass absorption of cloud droplets (m2/kg), and its derivative by temperature."""
    celsius = max(temperature, np.float32(COLDEST_LIQUID)) - np.float32(FREEZING_POINT)
    linear, quadratic = load(liquid, (1, start)), load(liquid, (2, start))
    absorption = exp(load(liquid, (0, start)) + celsius * (linear + celsius * quadratic))
    within_fit = np.float32(temperature > np.float32(COLDEST_LIQUID))
    return absorption, absorption * (linear + celsius * (quadratic + quadratic)) * within_fit
