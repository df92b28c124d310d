"""The sea's emissivity and reflectivity at any microwave frequency and polarisation, as polynomials fitted to FASTEM.

A channel's values are taken from these, and the fast model's own shorter polynomials are then fitted to them.
"""

from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.catalogue import Channel
from l2db.retrieval.files import Variables, locate, write_arrays

FILE, KIND = "sea-surface.nc", "sea surface"
DEGREE = 5
POWERS = np.array([each for each in product(range(DEGREE + 1), repeat=3) if sum(each) <= DEGREE])
TRANSMITTANCES = (0.02, 0.98)  # the table's range. Outside it, the sky that is reflected hardly counts


class Sea(NamedTuple):
    """By case."""

    zenith_angle: NDArray  # degrees
    skin_temperature: NDArray  # K
    wind_speed: NDArray  # m/s


def _terms(sea: Sea, third: NDArray) -> NDArray:
    variables = np.column_stack([np.cos(np.radians(sea.zenith_angle)), sea.wind_speed / 10, third]).astype(float)
    return np.prod(variables[:, None] ** POWERS, axis=-1)


def _emission_terms(sea: Sea) -> NDArray:
    return _terms(sea, (sea.skin_temperature - 288) / 15)


def _reflection_terms(sea: Sea, transmittance: NDArray) -> NDArray:
    return _terms(sea, np.log(-np.log(np.clip(transmittance, *TRANSMITTANCES))))


def train_sea_surface(source: Path, output: Path) -> Path:
    """The table has `emissivity` and `reflectivity` by case, frequency and polarisation, the vertical first."""
    table = Variables(source)
    sea, emissivity = Sea(*(table[name] for name in Sea._fields)), table["emissivity"]

    def fitted(terms: NDArray, values: NDArray) -> tuple[str, NDArray]:
        coefficients = np.linalg.lstsq(terms, values.reshape(len(values), -1), rcond=None)[0]
        return "term frequency polarisation", coefficients.reshape(-1, *values.shape[1:])

    arrays = {
        "frequency": ("frequency", table["frequency"]),
        "emissivity": fitted(_emission_terms(sea), emissivity),
        "roughness": fitted(
            _reflection_terms(sea, table["transmittance"]), table["reflectivity"] / (1 - emissivity) - 1
        ),
    }
    write_arrays(output / FILE, KIND, f"Fitted by l2db to a table: {table.source}", arrays)
    return output / FILE


def seen_by(channel: Channel, altitude: float, sea: Sea, transmittance: NDArray) -> tuple[NDArray, NDArray]:
    """(case,) emissivity and reflectivity. The plane of polarisation turns with the scan."""
    file = Variables(locate(FILE), KIND)
    known = np.log(file["frequency"])
    shares = np.array([np.interp(np.log(channel.frequency), known, unit) for unit in np.eye(len(known))])
    emissivity = _emission_terms(sea) @ (shares @ file["emissivity"])
    reflectivity = (1 - emissivity) * (1 + _reflection_terms(sea, transmittance) @ (shares @ file["roughness"]))
    turned = np.square(np.sin(np.radians(sphere.scan_angle(sea.zenith_angle, altitude))))
    horizontal = turned if channel.polarisation == "QV" else 1 - turned
    mixture = np.column_stack([1 - horizontal, horizontal])
    return (mixture * emissivity).sum(axis=1), (mixture * reflectivity).sum(axis=1)
