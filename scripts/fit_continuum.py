"""Fit the water vapour continuum of the line-by-line model to the training tables of CRTM, and print it.

The reference cases, on which the model is scored, take no part.
"""

import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from l2db.ingest.catalogue import Band, platform_named
from l2db.retrieval.files import Variables
from l2db.retrieval.line_by_line.absorption import WATER_CONTINUUM, Continuum, water_continuum
from l2db.retrieval.line_by_line.transfer import channel_depths, rayleigh_jeans
from l2db.retrieval.training.microwave_sensor import path_of

DATA = Path(os.environ.get("L2DB_TEST_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
TABLES = DATA / "radiative-transfer"
ABOVE_SEA = slice(97)  # the layers down to 1014 hPa
EMISSIVITY = 0.6  # as of the sea, against which absorption shows most
ROSENKRANZ_1998 = Continuum(5.43e-10, 1.8e-8, 7.5)


def fit_continuum() -> Continuum:
    cases = Variables(TABLES / "training-cases.nc")
    path = path_of(cases, cases["pressure"][-1])
    windows, theirs = [], []
    for platform in map(platform_named, ("Metop-B", "NOAA-20")):
        for instrument in platform.microwave:
            table = Variables(TABLES / f"training-{platform.coefficients[instrument.name]}.nc")
            for index, channel in enumerate(instrument.channels):
                if channel.band is Band.WINDOW:
                    windows.append(channel)
                    theirs.append(table["optical_depth"][:, index])
    frequency = np.array([channel.frequency for channel in windows])[:, None, None]
    ours = np.array([channel_depths(channel, path, ABOVE_SEA) for channel in windows])
    without = ours - water_continuum(frequency, path.air, WATER_CONTINUUM) * path.length

    def over_sea(depth: NDArray) -> NDArray:
        return rayleigh_jeans(depth[..., ABOVE_SEA], path.air.temperature[:, ABOVE_SEA], EMISSIVITY)

    wanted = over_sea(np.array(theirs))

    def misfit(ratios: NDArray) -> NDArray:
        depth = without + water_continuum(frequency, path.air, Continuum(*ratios * ROSENKRANZ_1998)) * path.length
        return (over_sea(depth) - wanted).ravel()

    fit = least_squares(misfit, np.ones(len(ROSENKRANZ_1998)), diff_step=1e-3)
    for channel, left in zip(windows, fit.fun.reshape(len(windows), -1), strict=True):
        print(f"{channel.frequency:7.2f} GHz: mean {left.mean():5.2f} K, deviation {left.std():4.2f} K")
    return Continuum(*(float(f"{value:.3g}") for value in fit.x * ROSENKRANZ_1998))


if __name__ == "__main__":
    print(fit_continuum())
