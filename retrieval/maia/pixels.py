"""The AVHRR pixels that lie in each footprint, with their angles (AAPP 8.6.3)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.avhrr import AvhrrLines
from l2db.ingest.batch import Batch
from l2db.ingest.times import SECOND
from l2db.retrieval.soundings import Footprints

SAME_PASS = 14 * SECOND  # IASI's scan takes 8 s, and the widest footprint is 6 s from its centre to its edge
SMALLEST_RADIUS = 6.0  # km: a smaller footprint would hold too few of the pixels that are kept


@dataclass(kw_only=True, eq=False, repr=False)
class Pixels(Batch):
    """A pixel that lies in two footprints is here twice. Reflectances are not divided by the sun's cosine."""

    fov: NDArray  # the row of its footprint
    line: NDArray
    sample: NDArray
    a1: NDArray  # 0.6 micrometres
    a2: NDArray  # 0.9
    a3: NDArray  # 1.6; NaN where there is 3.7
    t3: NDArray  # K, at 3.7 micrometres
    t4: NDArray  # 11
    t5: NDArray  # 12
    local_deviation: NDArray  # K
    view_cosine: NDArray
    sun_cosine: NDArray
    phase_cosine: NDArray  # of the angle between the sun and the satellite


def semi_axes(footprints: Footprints, width: float, altitude: float) -> tuple[NDArray, NDArray]:
    """km, along the track and along the scan, of a footprint that is `width` across at nadir."""
    cosine, orbit = 1 / footprints.grid_secant, sphere.EARTH_RADIUS + altitude
    slant_range = np.sqrt(orbit**2 - sphere.EARTH_RADIUS**2 * (1 - cosine**2)) - sphere.EARTH_RADIUS * cosine
    along = max(width / 2, SMALLEST_RADIUS) * slant_range / altitude
    return along, along / cosine


def _unit(vectors: NDArray) -> NDArray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def pixels_in(lines: AvhrrLines, footprints: Footprints, width: float) -> Pixels:
    """Those with channels 4 and 5, in the order of the footprints and then of time."""
    places, altitude = lines.places(), lines.platform.altitude
    centres = sphere.unit_vectors(footprints.latitude.astype(float), footprints.longitude.astype(float))
    minor, major = np.nan_to_num(semi_axes(footprints, width, altitude)) / sphere.EARTH_RADIUS
    from scipy.spatial import cKDTree  # slow to import

    tree = cKDTree(places.reshape(-1, 3), balanced_tree=False)
    members = tree.query_ball_point(centres, major, return_sorted=True)
    fov = np.repeat(np.arange(len(centres)), [len(each) for each in members])
    line, sample = np.divmod(np.concatenate(members).astype(np.intp), places.shape[1])

    offset = places[line, sample] - centres[fov]
    track = _unit(np.cross(places[:, 0], places[:, -1]))  # square to the plane of the scan
    along = sphere.inner(offset, track[line])
    inside = along**2 / minor[fov] ** 2 + (sphere.inner(offset, offset) - along**2) / major[fov] ** 2 <= 1
    inside &= np.abs(lines.time[line] - footprints.time[fov]) <= SAME_PASS
    inside &= np.isfinite(lines.temperature[line, sample, 1:]).all(axis=-1)
    fov, line, sample = fov[inside], line[inside], sample[inside]

    up, sun = places[line, sample], sphere.sun_direction(lines.time)[line]
    view = _unit((1 + altitude / sphere.EARTH_RADIUS) * lines.nadir()[line] - up)
    (a1, a2, a3), (t3, t4, t5) = lines.reflectance[line, sample].T, lines.temperature[line, sample].T
    return Pixels(
        fov=fov,
        line=line,
        sample=sample,
        a1=a1,
        a2=a2,
        a3=a3,
        t3=t3,
        t4=t4,
        t5=t5,
        local_deviation=lines.local_deviation[line, sample],
        view_cosine=sphere.inner(view, up),
        sun_cosine=sphere.inner(sun, up),
        phase_cosine=sphere.inner(sun, view),
    )
