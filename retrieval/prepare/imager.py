"""An imager's scene analysis, reduced to each footprint (ATOVS specification, 4.2.5)."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from l2db.ingest import sphere
from l2db.ingest.auxiliary import ImagerScene
from l2db.retrieval.table import Table


def _mean(view: NDArray, values: NDArray, count: int) -> NDArray:
    known = np.isfinite(values)
    number = np.bincount(view[known], minlength=count)
    return np.bincount(view[known], values[known], count) / np.where(number > 0, number, np.nan)


def reduce_scenes(scenes: list[ImagerScene], views: Table, footprint: float) -> Table:
    """Cloud fraction, the mean top of the cloudy pixels and the mean skin temperature of the clear ones."""
    pixels, count = np.hstack([scene.pixels for scene in scenes]), len(views["latitude"])
    radius = footprint / 2 * views["grid_secant"] / sphere.EARTH_RADIUS
    tree = cKDTree(sphere.unit_vectors(*pixels[:2].astype(float)), balanced_tree=False)
    members = tree.query_ball_point(sphere.unit_vectors(views["latitude"], views["longitude"]), radius)
    view = np.repeat(np.arange(count), [len(each) for each in members])
    _, _, cloudy, top, skin = pixels[:, np.concatenate(members).astype(np.intp)]
    return {
        "imager_cloud_fraction": _mean(view, cloudy, count),
        "imager_top_temperature": _mean(view, np.where(cloudy == 1, top, np.nan), count),
        "imager_skin_temperature": _mean(view, np.where(cloudy == 0, skin, np.nan), count),
    }
