"""IASI spectra, in W m-2 sr-1 m: the stored channels, and principal components (IASI specification, 5.1.1)."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import planck
from l2db.ingest.catalogue import IASI, iasi_wavenumber
from l2db.ingest.errors import L2dbError
from l2db.ingest.source import ReadOptions
from l2db.ingest.swath import ViewFlag

IASI_SAMPLES = 8461
TO_MILLIWATTS_AND_CENTIMETRES = 1e5
SCORE_QUANTUM = 0.5
# By band: the outlier threshold of each of the four detectors, and its growth with the band's summed radiance.
OUTLIER_THRESHOLDS = (
    (1.1232, 1.1804, 1.1539, 1.1029),
    (1.1318, 1.0161, 1.0131, 1.0261),
    (0.9825, 0.9482, 1.0333, 1.0386),
)
OUTLIER_SLOPES = (0.0305687, 0.220026, 3.54998)


@dataclass(frozen=True)
class Band:
    channels: slice  # from 0
    noise: NDArray
    mean: NDArray  # in units of the noise
    vectors: NDArray  # (score, channel)

    def compress(self, spectra: NDArray) -> NDArray:
        """Quantised scores, as whole numbers."""
        return np.round((spectra[:, self.channels] / self.noise - self.mean) @ self.vectors.T / SCORE_QUANTUM)

    def reconstruct(self, scores: NDArray) -> NDArray:
        return self.noise * (self.mean + SCORE_QUANTUM * scores @ self.vectors)

    def residual(self, spectra: NDArray, scores: NDArray) -> NDArray:
        """RMS over the band, in units of the noise."""
        return np.sqrt(np.mean(np.square((spectra[:, self.channels] - self.reconstruct(scores)) / self.noise), axis=1))


@cache
def load_bands(paths: tuple[Path, ...]) -> list[Band]:
    """From EUMETSAT's three eigenvector files, named in any order."""
    import h5py

    bands = []
    for path in paths:
        try:
            with h5py.File(path) as file:
                first, count = (int(np.ravel(file.attrs[name])[0]) for name in ("FirstChannel", "NbrChannels"))
                noise = file["Nedr" if "Nedr" in file else "Noise"][()]
                bands.append(
                    Band(slice(first - 1, first - 1 + count), noise, file["Mean"][()], file["Eigenvectors"][()])
                )
        except (OSError, KeyError) as error:
            raise L2dbError(f"{path} is not a readable IASI eigenvector file") from error
    return sorted(bands, key=lambda band: band.channels.start)


def principal_components(spectra: NDArray, detector: NDArray, options: ReadOptions) -> tuple[NDArray, NDArray, NDArray]:
    """Of whole spectra: the scores of all bands, each band's residual, and whether any band is an outlier."""
    bands = load_bands(options.eigenvectors)
    scores = [band.compress(spectra) for band in bands]
    residual = np.column_stack([band.residual(spectra, each) for band, each in zip(bands, scores, strict=True)])
    summed = np.column_stack([spectra[:, band.channels].sum(axis=1) for band in bands])
    thresholds = np.reshape(options.outlier_thresholds or OUTLIER_THRESHOLDS, (len(bands), -1)).T[detector]
    return np.hstack(scores), residual, (residual - np.multiply(OUTLIER_SLOPES, summed) > thresholds).any(axis=1)


def spectral_fields(
    channels: NDArray, radiance: NDArray, views: dict[str, NDArray], options: ReadOptions
) -> dict[str, NDArray]:
    """What the archive keeps of spectra (view, channel) in those channels."""
    temperature = np.full((len(radiance), len(IASI.channels)), np.nan, np.float32)
    common, given, stored = np.intersect1d(channels, IASI.channels, return_indices=True)
    temperature[:, stored] = planck.brightness_temperature(
        radiance[:, given] * TO_MILLIWATTS_AND_CENTIMETRES, iasi_wavenumber(common)
    )
    fields = {"brightness_temperature": temperature}
    if options.eigenvectors and len(channels) == IASI_SAMPLES:
        scores, residual, outlier = principal_components(radiance, views["position"] % IASI.pixels_per_view, options)
        flags = (views["flags"] | ViewFlag.SPECTRUM_OUTLIER * outlier).astype(np.int16)
        fields |= {"scores": scores.astype(np.float32), "score_residual": residual.astype(np.float32), "flags": flags}
    return fields
