"""Views that stand alone, for experiments on the inversion."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from l2db.retrieval.flags import flagged
from l2db.retrieval.forward.model import secant_of
from l2db.retrieval.table import Table

UNKNOWN = (
    "imager_cloud_fraction",
    "imager_top_temperature",
    "imager_skin_temperature",
    "nwcsaf_index",
    "scattering_index",
)


def lone_views(
    values: NDArray, zenith_angle: ArrayLike, land: ArrayLike, elevation: ArrayLike, sun: ArrayLike = 120.0
) -> Table:
    """At a latitude where the sea may be frozen."""
    given = {"zenith_angle": zenith_angle, "land_fraction": land, "elevation": elevation, "solar_zenith_angle": sun}
    given |= {"latitude": 60.0} | dict.fromkeys(UNKNOWN, np.nan)
    views = {name: np.broadcast_to(np.asarray(value, float), len(values)).copy() for name, value in given.items()}
    secant = secant_of(views["zenith_angle"])
    return views | {
        "values": values.astype(np.float32),
        "secant": np.repeat(secant[:, None], values.shape[1], axis=1),
        "grid_secant": secant,
        "noise_factor": np.ones(values.shape),
        "learned_variance": np.full(values.shape, np.nan),
        "flags": flagged(sea=views["land_fraction"] == 0, land=views["land_fraction"] == 1),
    }
