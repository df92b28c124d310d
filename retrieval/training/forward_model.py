"""Fitting the forward model to a table of layer optical depths and sea emissivities."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.errors import L2dbError
from l2db.retrieval.files import Variables, write_arrays
from l2db.retrieval.forward.layout import OZONE, TEMPERATURE
from l2db.retrieval.forward.model import secant_of
from l2db.retrieval.forward.predictors import ABSORBER, EXPONENTS
from l2db.retrieval.forward.sea import sea_terms
from l2db.retrieval.forward.spectroscopy import INFRARED_FROM, KIND, REFERENCE_CO2, overlying_weights

CO2_PREDICTORS = [0, 1]  # the predictors whose coefficients change linearly with CO2

# Exponents of secant, temperature and wind.
SEA_EXPONENTS = np.array(
    [(-s, t, w) for s in range(4) for t in range(3) for w in range(4) if s + t + w <= 3] + [(1, 0, 0), (1, 0, 1)]
)
CHANNEL_CONSTANTS = ("channel", "wavenumber", "band_offset", "band_slope", "cosmic_background")
OPTIONAL_CONSTANTS = ("noise", "model_error")
ANTENNA = ("antenna_earth", "antenna_space", "antenna_platform")
RIDGE = 1e-9
FAINTEST_WEIGHT = 1e-4  # of a layer that nothing in space can see

Table = Mapping[str, NDArray]  # its variables are those that docs/training.md lists
Arrays = dict[str, tuple[str, NDArray]]  # each with its dimensions


def _least_squares(design: NDArray, target: NDArray, weight: NDArray) -> NDArray:
    """(term, channel) coefficients, with a weight for each case and channel."""
    scale = np.sqrt(np.mean(design**2, axis=0))
    design = design / scale
    weight = weight**2 / np.mean(weight**2, axis=0)
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    normal = (weight.T @ products).reshape(-1, len(scale), len(scale)) + RIDGE * len(design) * np.eye(len(scale))
    return np.linalg.solve(normal, ((weight * target).T @ design)[..., None])[..., 0].T / scale[:, None]


def _fit_absorption(cases: Table, table: Table, reference: NDArray | None) -> Arrays:
    levels = np.stack([cases[name] for name in ("temperature", "specific_humidity", "ozone")]).astype(np.float64)
    layers = (levels[..., 1:] + levels[..., :-1]) / 2
    if reference is None:
        reference = layers.mean(axis=1).astype(np.float32)
    weight = overlying_weights(cases["pressure"])
    relative = layers / reference[:, None]
    overlying = np.cumsum(weight * layers, axis=-1) / np.cumsum(weight * reference, axis=-1)[:, None]
    secant = secant_of(cases["zenith_angle"])[:, None]
    predictors = np.stack(
        [
            secant**s * relative[TEMPERATURE] ** t * relative[gas] ** a * overlying[gas] ** o
            for gas, (s, t, a, o) in zip(ABSORBER, EXPONENTS, strict=True)
        ],
        axis=-1,
    )

    depth = table["optical_depth"].astype(np.float64)
    # An error in a layer's depth matters as much as what lies beneath it can be seen from space.
    visible = np.maximum(np.exp(-np.cumsum(depth, axis=-1) + depth / 2), FAINTEST_WEIGHT)
    infrared = table["wavenumber"].max() >= INFRARED_FROM
    used = np.flatnonzero(infrared | (ABSORBER != OZONE))
    varying = CO2_PREDICTORS if infrared else []
    excess_co2 = cases["co2"][:, None] / REFERENCE_CO2 - 1
    coefficients, co2_coefficients = np.zeros((2, depth.shape[2], len(ABSORBER), depth.shape[1]), np.float32)
    for layer in range(depth.shape[2]):
        design = np.hstack([predictors[:, layer, used], predictors[:, layer, varying] * excess_co2])
        fit = _least_squares(design, depth[:, :, layer], visible[:, :, layer])
        coefficients[layer, used], co2_coefficients[layer, varying] = fit[: len(used)], fit[len(used) :]
    return {
        "pressure": ("level", cases["pressure"]),
        "reference": ("gas layer", reference),
        "absorber": ("predictor", ABSORBER),
        "exponents": ("predictor variable", EXPONENTS),
        "coefficients": ("layer predictor channel", coefficients),
        "co2_coefficients": ("layer predictor channel", co2_coefficients),
    }


def _fit_sea(cases: Table, table: Table) -> NDArray:
    secant = secant_of(cases["zenith_angle"])
    terms = sea_terms(SEA_EXPONENTS, secant, cases["sea_skin_temperature"], cases["wind_speed"])
    emissivity, transmittance = table["sea_emissivity"], table["sea_transmittance"]
    fit = np.zeros((3, len(SEA_EXPONENTS), emissivity.shape[1]), np.float32)
    fit[0] = _least_squares(terms, emissivity, np.ones_like(emissivity))
    excess = table["sea_reflectivity"] / (1 - emissivity) - 1
    isothermal = np.flatnonzero(SEA_EXPONENTS[:, 1] == 0)
    for channel in range(emissivity.shape[1]):
        clarity = transmittance[:, channel, None].astype(np.float64)
        design = np.hstack([terms[:, isothermal], terms[:, isothermal] * (clarity + FAINTEST_WEIGHT)])
        # Reflected sky is seen in proportion to transmittance times the air's own emissivity.
        rough = _least_squares(design, excess[:, channel, None], clarity * (1 - clarity) + FAINTEST_WEIGHT)
        fit[1:, isothermal, channel] = rough.reshape(2, -1)
    return fit


def fit_sensor(cases: Table, table: Table, reference: NDArray | None = None) -> Arrays:
    """What a coefficient file holds. The predictors are relative to `reference`, or else to the mean of the cases."""
    arrays = {name: ("channel", table[name]) for name in CHANNEL_CONSTANTS}
    arrays |= {name: ("channel", table[name]) for name in OPTIONAL_CONSTANTS if name in table}
    arrays |= {name: ("channel position", table[name].astype(np.float32)) for name in ANTENNA if name in table}
    arrays |= _fit_absorption(cases, table, reference)
    arrays["sea_exponents"] = ("sea_term sea_variable", SEA_EXPONENTS)
    arrays["sea"] = ("sea_quantity sea_term channel", _fit_sea(cases, table))
    return arrays


def train_forward_model(folder: Path, output: Path, report: Callable[[float], None]) -> list[Path]:
    """Fit every `training-<sensor>.nc` of a folder to its `training-cases.nc`. Returns the files written.

    `report` is given the share that is done.
    """
    cases = Variables(folder / "training-cases.nc")
    paths = sorted(set(folder.glob("training-*.nc")) - {cases.path})
    if not paths:
        raise L2dbError(f"{folder} holds no training-<sensor>.nc")
    written = []
    for path in paths:
        table = Variables(path)
        expected = (len(cases["zenith_angle"]), len(table["channel"]), len(cases["pressure"]) - 1)
        if table["optical_depth"].shape != expected:
            raise L2dbError(f"{path}: optical_depth is {table['optical_depth'].shape}, not {expected}")
        written.append(output / path.name.removeprefix("training-"))
        write_arrays(written[-1], KIND, f"Fitted by l2db to a table: {table.source}", fit_sensor(cases, table))
        report(len(written) / len(paths))
    return written
