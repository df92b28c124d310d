"""IASI sent as principal-component scores: checking the user's eigenvectors, and reconstructing the stored channels.

    radiance = noise * (mean + quantum * scores @ eigenvectors)      (IASI specification, figure 13)

Any eigenvectors turn scores into some spectrum, so a wrong set must be caught here or not at all.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import planck
from l2db.ingest.catalogue.instruments import IASI
from l2db.ingest.errors import Problem, Remark, Setback
from l2db.ingest.observations import Observations
from l2db.ingest.source import ReadOptions
from l2db.ingest.spectra import (
    SCORE_QUANTUM,
    STORED_WAVENUMBERS,
    TO_MILLIWATTS_AND_CENTIMETRES,
    PrincipalComponents,
    SpectralBand,
    load_bands,
    outliers,
    set_components,
    temperature_of,
)

# With the right set, the channels that were sent differ from the reconstruction by about the stated residual.
WORST_MISFIT = 5.0  # times that residual
MOST_IMPLAUSIBLE = 0.1  # of a band's stored channels


@dataclass(frozen=True)
class SentBand:
    """The scores of one band, and what their sender says of its eigenvectors."""

    first: int  # channel number
    last: int
    identification: int | None
    scores: NDArray  # (fov, score) times their quantisation factor, so in units of the noise; NaN where missing
    residual: NDArray  # (fov,) RMS, in units of the noise

    @property
    def count(self) -> int:
        """Up to the last score that any FOV has."""
        return int(np.flatnonzero(np.isfinite(self.scores).any(axis=0)).max(initial=-1)) + 1

    @property
    def usable(self) -> NDArray:
        """(fov,) a score that overflowed is missing, and so is its residual. Other missing ones may pad the end."""
        given = np.isfinite(self.scores)
        no_gap = (given[:, 1:] <= given[:, :-1]).all(axis=1)
        return given.any(axis=1) & no_gap & (given.all(axis=1) | np.isfinite(self.residual))


class _OtherSetError(Exception):
    """Says how the user's eigenvectors show that they are not those of the scores."""


def _described(first: int, last: int, count: int, identification: int | None) -> str:
    return f"{count} for channels {first}-{last}" + ("" if identification is None else f" (ID {identification})")


def _sent_set(sent: Sequence[SentBand]) -> str:
    return ", ".join(_described(each.first, each.last, each.count, each.identification) for each in sent)


def _own_set(bands: Sequence[SpectralBand]) -> str:
    return ", ".join(
        f"{each.name} with {_described(each.first, each.last, len(each.vectors), each.identification)}"
        for each in bands
    )


def _band_of(sent: SentBand, bands: Sequence[SpectralBand]) -> int:
    """The index of the user's band that those scores belong to."""
    ranges = [(each.first, each.last) for each in bands]
    if (sent.first, sent.last) not in ranges:
        raise _OtherSetError("the bands differ")
    index = ranges.index((sent.first, sent.last))
    if len({sent.identification, bands[index].identification} - {None}) > 1:
        raise _OtherSetError("the IDs differ: see also ingest.eigenvector_ids")
    if sent.count > len(bands[index].vectors):
        raise _OtherSetError("there are more scores than eigenvectors")
    return index


def _check_plausible(temperature: NDArray) -> None:
    """Of (fov, channel). Most FOVs must fail, since one odd spectrum says nothing of the set."""
    lowest, highest = IASI.plausible_range
    implausible = ~((temperature >= lowest) & (temperature <= highest))
    if implausible.size and np.median(implausible.mean(axis=1)) > MOST_IMPLAUSIBLE:
        raise _OtherSetError("the reconstructed spectra are impossible")


def _check_misfit(misfit: NDArray, residual: NDArray) -> None:
    """Of measured less reconstructed radiances (fov, channel), in units of the noise."""
    compared = np.isfinite(misfit).any(axis=1)
    if compared.any():
        rms = np.sqrt(np.nanmean(np.square(misfit[compared]), axis=1))
        if np.median(rms / np.fmax(residual[compared], 1)) > WORST_MISFIT:
            raise _OtherSetError("the reconstructed spectra contradict the channels that were sent with them")


def _components(
    fovs: Observations, sent: Sequence[SentBand], bands: Sequence[SpectralBand], options: ReadOptions
) -> PrincipalComponents:
    """Scores that were not sent are NaN."""
    milliwatts = planck.radiance(fovs.brightness_temperature.astype(float), STORED_WAVENUMBERS)
    measured = milliwatts / TO_MILLIWATTS_AND_CENTIMETRES
    radiance = np.full(measured.shape, np.nan)
    scores = [np.full((len(fovs), len(band.vectors)), np.nan) for band in bands]
    residual, summed_radiance = np.full((2, len(fovs), len(bands)), np.nan)
    for each in sent:
        index, rows = _band_of(each, bands), np.flatnonzero(each.usable)
        band = bands[index]
        scores[index][rows, : each.count] = each.scores[rows, : each.count] / SCORE_QUANTUM
        padded, cells = np.nan_to_num(scores[index][rows]), np.ix_(rows, band.stored)
        radiance[cells] = band.reconstruct(padded, band.stored_in_band)
        summed_radiance[rows, index] = band.summed_radiance(padded)
        residual[rows, index] = each.residual[rows]
        _check_plausible(temperature_of(radiance[cells], band.stored))
        _check_misfit((measured - radiance)[cells] / band.channel_noise[band.stored_in_band], each.residual[rows])
    outlier = outliers(residual, summed_radiance, fovs.position % IASI.pixels_per_step, options)
    return PrincipalComponents(np.hstack(scores), residual, outlier, radiance)


def _unchecked(sent: Sequence[SentBand], bands: Sequence[SpectralBand]) -> Iterator[Remark]:
    if any(each.identification is not None and bands[_band_of(each, bands)].identification is None for each in sent):
        yield Remark(
            f"the IASI scores name their eigenvectors ({_sent_set(sent)}), but the IDs of ingest.eigenvectors are "
            "unknown, and could not be compared: give them in ingest.eigenvector_ids"
        )


def _without_eigenvectors(fovs: Observations, sent: Sequence[SentBand]) -> Iterator[Observations | Problem | Remark]:
    """A feed of channels may be all that its user wants, so there the unused scores are no fault."""
    measured = np.isfinite(fovs.brightness_temperature)
    need = f"need their eigenvectors ({_sent_set(sent)}), but ingest.eigenvectors names none"
    if not measured.any():
        yield Setback(f"the IASI scores {need}")
        return
    if not measured.any(axis=0).all():
        yield Remark(f"only the IASI channels that were sent are stored: the scores for the others {need}")
    yield fovs


def with_scores(
    fovs: Observations, sent: Sequence[SentBand], options: ReadOptions
) -> Iterator[Observations | Problem | Remark]:
    """Complete FOVs that have only their measured channels, if any. Those are kept even if the scores are refused."""
    sent = [each for each in sent if each.count]
    if not sent:
        yield fovs
    elif not options.eigenvectors:
        yield from _without_eigenvectors(fovs, sent)
    else:
        bands = load_bands(options.eigenvectors, options.eigenvector_ids)
        try:
            set_components(fovs, _components(fovs, sent, bands, options), options)
        except _OtherSetError as sign:
            yield Setback(
                f"the IASI scores are of other eigenvectors than ingest.eigenvectors ({sign}): "
                f"the file has {_sent_set(sent)}, and the setting names {_own_set(bands)}"
            )
            if np.isfinite(fovs.brightness_temperature).any():
                yield fovs
        else:
            yield from _unchecked(sent, bands)
            yield fovs
