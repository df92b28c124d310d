"""IASI spectra, in W m-2 sr-1 m: the stored channels, and principal components (IASI specification, 5.1.1)."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import planck
from l2db.ingest.catalogue.instruments import IASI
from l2db.ingest.errors import L2dbError
from l2db.ingest.observations import Observations
from l2db.ingest.source import ReadOptions
from l2db.ingest.swath import FovFlag

IASI_SAMPLES = 8461
IASI_BAND_ENDS = (2261, 5421, IASI_SAMPLES)  # the last channel that each band's quality flag speaks of
STORED_CHANNELS = np.array(IASI.channel_numbers)
STORED_WAVENUMBERS = np.array([channel.wavenumber for channel in IASI.channels])
TO_MILLIWATTS_AND_CENTIMETRES = 1e5
SCORE_QUANTUM = 0.5
# By band: the outlier threshold of each of the four detectors, and its growth with the band's summed radiance.
OUTLIER_THRESHOLDS = (
    (1.1232, 1.1804, 1.1539, 1.1029),
    (1.1318, 1.0161, 1.0131, 1.0261),
    (0.9825, 0.9482, 1.0333, 1.0386),
)
OUTLIER_SLOPES = (0.0305687, 0.220026, 3.54998)
# EUMETSAT's file names give the band, and end their third time with the version, such as 0104 for 1.04.
EIGENVECTOR_NAME = re.compile(r"IASI_EV([123])_\w{2}_\w{3}_\w{14}Z_\w{14}Z_\d{10}(\d{4})Z")


@dataclass(frozen=True)
class SpectralBand:
    """The content of one eigenvector file."""

    name: str
    identification: int | None  # of its set, if that is known
    first: int  # channel number
    noise: NDArray  # (channel,), or (channel, channel) from version 2 of EUMETSAT's files
    mean: NDArray  # in units of the noise
    vectors: NDArray  # (score, channel)
    operator: NDArray  # (score, channel) the vectors as radiances

    @property
    def last(self) -> int:
        return self.first + len(self.mean) - 1

    @property
    def channels(self) -> slice:
        """From 0."""
        return slice(self.first - 1, self.last)

    @cached_property
    def stored(self) -> NDArray:
        """Which of the stored channels lie in this band."""
        return np.flatnonzero((self.first <= STORED_CHANNELS) & (self.last >= STORED_CHANNELS))

    @property
    def stored_in_band(self) -> NDArray:
        """Where in the band those lie."""
        return STORED_CHANNELS[self.stored] - self.first

    @cached_property
    def channel_noise(self) -> NDArray:
        return self.noise if self.noise.ndim == 1 else np.linalg.norm(self.noise, axis=1)

    @cached_property
    def _mean_radiance(self) -> NDArray:
        return _times_noise(self.mean, self.noise)

    @cached_property
    def _inverse_noise(self) -> NDArray:
        return np.linalg.inv(self.noise)

    def compress(self, spectra: NDArray) -> tuple[NDArray, NDArray]:
        """Quantised scores, as whole numbers, and the RMS of what they leave over the band, in units of the noise."""
        radiance = spectra[:, self.channels]
        anomaly = (radiance / self.noise if self.noise.ndim == 1 else radiance @ self._inverse_noise.T) - self.mean
        scores = np.round(anomaly @ self.vectors.T / SCORE_QUANTUM)
        return scores, np.sqrt(np.mean(np.square(anomaly - SCORE_QUANTUM * scores @ self.vectors), axis=1))

    def reconstruct(self, scores: NDArray, in_band: NDArray | slice = slice(None)) -> NDArray:
        return self._mean_radiance[in_band] + SCORE_QUANTUM * scores @ self.operator[:, in_band]

    def summed_radiance(self, scores: NDArray) -> NDArray:
        """Of the reconstruction."""
        return self._mean_radiance.sum() + SCORE_QUANTUM * scores @ self.operator.sum(axis=1)


class PrincipalComponents(NamedTuple):
    scores: NDArray  # (fov, score) of all bands, in steps of SCORE_QUANTUM
    residual: NDArray  # (fov, band) in units of the noise
    outlier: NDArray  # (fov,) whether any band's residual is too large
    radiance: NDArray  # (fov, stored channel) reconstructed


def _times_noise(values: NDArray, noise: NDArray) -> NDArray:
    return values * noise if noise.ndim == 1 else values @ noise.T


def identifications_in(text: str) -> dict[int, int]:
    """By band, from 0: the versions in any of EUMETSAT's names of eigenvector files."""
    return {int(band) - 1: int(version) for band, version in EIGENVECTOR_NAME.findall(text)}


@lru_cache(maxsize=len(IASI_BAND_ENDS))
def _load_band(path: Path, changed: int, identification: int | None) -> SpectralBand:
    """`changed` is in the cache's key, so that a running `watch` sees a file that was put right."""
    import h5py

    with h5py.File(path) as file:
        first, count = (int(np.ravel(file.attrs[name])[0]) for name in ("FirstChannel", "NbrChannels"))
        noise, vectors = file["Nedr" if "Nedr" in file else "Noise"][()], file["Eigenvectors"][()]
        mean = np.zeros(count) if noise.ndim > 1 and "Mean" not in file else file["Mean"][()]
        stated = file.get("ReconstructionOperator")
        operator = _times_noise(vectors, noise) if stated is None else stated[()]
    if operator.shape != vectors.shape or {*noise.shape, *mean.shape, *vectors.shape[1:]} != {count}:
        raise ValueError("its arrays differ in size")
    if identification is None:
        identification = next(iter(identifications_in(path.name).values()), None)
    return SpectralBand(path.name, identification, first, noise, mean, vectors, operator)


def load_bands(paths: tuple[Path, ...], identifications: tuple[int, ...] = ()) -> list[SpectralBand]:
    """From EUMETSAT's three eigenvector files, named in any order. Their identifications are in the same order."""
    bands = []
    for path, identification in zip_longest(paths, identifications[: len(paths)]):
        try:
            bands.append(_load_band(path, path.stat().st_ctime_ns, identification))
        except (OSError, KeyError, ValueError) as error:
            raise L2dbError(f"{path} is not a readable IASI eigenvector file") from error
    return sorted(bands, key=lambda band: band.first)


def outliers(residual: NDArray, summed_radiance: NDArray, detector: NDArray, options: ReadOptions) -> NDArray:
    """(fov,) whether any band's residual is too large, from arrays (fov, band)."""
    thresholds = np.reshape(options.outlier_thresholds or OUTLIER_THRESHOLDS, (residual.shape[1], -1))
    return np.any(residual - np.multiply(OUTLIER_SLOPES, summed_radiance) > thresholds.T[detector], axis=1)


def principal_components(spectra: NDArray, detector: NDArray, options: ReadOptions) -> PrincipalComponents:
    """Of whole spectra (fov, channel), each from one of the four detectors."""
    bands = load_bands(options.eigenvectors, options.eigenvector_ids)
    scores, residuals = zip(*(band.compress(spectra) for band in bands), strict=True)
    radiance = np.full((len(spectra), len(STORED_CHANNELS)), np.nan)
    for band, each in zip(bands, scores, strict=True):
        radiance[:, band.stored] = band.reconstruct(each, band.stored_in_band)
    residual = np.column_stack(residuals)
    summed_radiance = np.column_stack([spectra[:, band.channels].sum(axis=1) for band in bands])
    outlier = outliers(residual, summed_radiance, detector, options)
    return PrincipalComponents(np.hstack(scores), residual, outlier, radiance)


def temperature_of(radiance: NDArray, stored: NDArray | slice = slice(None)) -> NDArray:
    """Of radiances (fov, channel) in the stored channels, or in those among them."""
    return planck.brightness_temperature(radiance * TO_MILLIWATTS_AND_CENTIMETRES, STORED_WAVENUMBERS[stored])


def set_components(observations: Observations, components: PrincipalComponents, options: ReadOptions) -> None:
    """Reconstructed channels fill the gaps among the measured ones.

    With the noise filter they replace those too, as in the specification's retrieval, so that a sounding is the same
    whether its spectrum came whole or as scores. An outlier keeps what was measured.
    """
    observations.scores = components.scores.astype(np.float32)
    observations.score_residual = components.residual.astype(np.float32)
    observations.flags[components.outlier] |= FovFlag.SPECTRUM_OUTLIER
    temperature = temperature_of(components.radiance)
    filtered = options.noise_filter & ~components.outlier[:, None]
    taken = np.isfinite(temperature) & (filtered | np.isnan(observations.brightness_temperature))
    observations.brightness_temperature[taken] = temperature[taken]
    observations.flags[taken.any(axis=1)] |= FovFlag.RECONSTRUCTED


def set_spectra(observations: Observations, channels: NDArray, radiance: NDArray, options: ReadOptions) -> None:
    """Fill in what the archive keeps of radiances (fov, channel) in those channels."""
    _, given, stored = np.intersect1d(channels, STORED_CHANNELS, return_indices=True)
    observations.brightness_temperature[:, stored] = temperature_of(radiance[:, given], stored)
    if options.eigenvectors and len(channels) == IASI_SAMPLES:
        detector = observations.position % IASI.pixels_per_step
        set_components(observations, principal_components(radiance, detector, options), options)
