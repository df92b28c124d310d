"""The solver against pyOptimalEstimation, on the same forward model, prior and observations."""

import contextlib
import io
import time

import numpy as np
import pandas as pd
import pyOptimalEstimation
from harness import figure, rms

from l2db.ingest.catalogue import platform_named
from l2db.ingest.catalogue.instruments import HIRS
from l2db.retrieval.channels import channel_set
from l2db.retrieval.forward.layout import TEMPERATURE
from l2db.retrieval.guess.classes import uniform_geometry
from l2db.retrieval.guess.climatology import SEA
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.gaussian import Gaussians
from l2db.retrieval.inverse.operator import linearise
from l2db.retrieval.inverse.solver import Control, Measurements, solve
from l2db.retrieval.kernels.lanes import pack
from l2db.retrieval.settings import Inversion

CASES, REPEATS, NOISE = 20, 50, 0.4  # and K
FREE = np.arange(elements.SKIN + 1)  # the profiles and the skin: the other solver needs a prior that it can invert
CHANNELS = channel_set(platform_named("NOAA-19"), HIRS, 400.0)


def theirs(mean: np.ndarray, covariance: np.ndarray, observed: np.ndarray, analytic: bool) -> np.ndarray:
    """Left to itself, it finds the Jacobian by finite differences. NaN if it does not converge."""
    geometry = uniform_geometry(CHANNELS, 1.2, np.zeros(1))
    channels = [f"channel {index}" for index in range(len(CHANNELS))]

    def model(free: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        return linearise(CHANNELS.operator, geometry, np.concatenate([free.to_numpy(float), mean[len(FREE) :]])[None])

    estimation = pyOptimalEstimation.optimalEstimation(
        list(map(str, FREE)),
        mean[FREE],
        covariance[np.ix_(FREE, FREE)],
        channels,
        observed,
        NOISE**2 * np.eye(len(channels)),
        lambda free: model(free)[0][0].astype(float),
        userJacobian=(lambda free, *_: model(free)[1][0, FREE].T.astype(float)) if analytic else None,
        verbose=False,
    )
    with contextlib.redirect_stdout(io.StringIO()):
        estimation.doRetrieval(maxIter=10)
    return np.concatenate([estimation.x_i[-1], mean[len(FREE) :]]) if estimation.converged else mean * np.nan


def main() -> None:
    known, random = CHANNELS.climatology, np.random.default_rng(0)
    classes = np.flatnonzero(known.surface == SEA)[:CASES]
    means, covariances = known.centre[classes].astype(float), np.zeros((CASES, elements.SIZE, elements.SIZE))
    free = known.covariance[classes][:, FREE][:, :, FREE]
    covariances[:, : len(FREE), : len(FREE)] = (free + free.transpose(0, 2, 1)) / 2 + 1e-4 * np.eye(len(FREE))
    truth = np.array(
        [random.multivariate_normal(*each, check_valid="ignore") for each in zip(means, covariances, strict=True)]
    )
    geometry = uniform_geometry(CHANNELS, 1.2, np.zeros(CASES * REPEATS))
    observed = linearise(CHANNELS.operator, geometry, truth)[0] + random.normal(0, NOISE, (CASES, len(CHANNELS)))

    rows = np.tile(np.arange(CASES), REPEATS)
    seen = Measurements.of(observed[rows], np.array(NOISE**2), np.array(0.0))
    limits = Inversion()
    control = Control(limits.max_iterations, float(limits.convergence), float(limits.expected_cost))
    for _ in range(3):  # the first loads the kernel
        prior, began = Gaussians(pack(means[rows]), pack(covariances[rows])), time.perf_counter()
        ours = solve(CHANNELS.operator, geometry, seen, prior, means[rows], control).state[:CASES]
        our_time = (time.perf_counter() - began) / len(rows)

    def temperature(states: np.ndarray) -> np.ndarray:
        return known.basis.profile(states, TEMPERATURE)[:, known.basis.pressure > 10]

    figure("l2db, a retrieval", 1e6 * our_time, "µs")
    figure("Its RMS error of temperature below 10 hPa", rms(temperature(ours) - temperature(truth)), "K")
    for name, analytic in {"as it comes": False, "given l2db's Jacobians": True}.items():
        began = time.perf_counter()
        other = np.array([theirs(*each, analytic) for each in zip(means, covariances, observed, strict=True)])
        figure(
            f"Times faster than pyOptimalEstimation, {name}",
            (time.perf_counter() - began) / CASES / our_time,
            least=200,
        )
        converged = np.isfinite(other).all(axis=1)
        difference = rms(temperature(ours[converged]) - temperature(other[converged]))
        figure(
            f"RMS difference of temperature, where it converged ({converged.sum()} of {CASES})", difference, "K", 0.05
        )


if __name__ == "__main__":
    main()
