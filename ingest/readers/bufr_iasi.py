"""IASI level 1c in WMO BUFR: whole spectra (3-40-001, 3-40-007), subsets of channels, and scores (3-40-008).

The same elements serve in several kinds of group. A range of channels opens a band's quality flag, a power of ten
or a band's scores; a power of ten also goes with each imager radiance. So each is found by what stands beside it.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.errors import Problem, Remark, UnreadableError
from l2db.ingest.observations import Observations
from l2db.ingest.readers import descriptors as element
from l2db.ingest.readers.messages import Subsets
from l2db.ingest.scores import SentBand, with_scores
from l2db.ingest.source import ReadOptions
from l2db.ingest.spectra import IASI_BAND_ENDS, IASI_SAMPLES, set_spectra
from l2db.ingest.swath import CLUSTERS, IMAGER_CHANNELS, FovFlag

BAD_BAND = 1
SPARE = 0  # in place of the channel number of an entry that is not used
UNSTATED = -1  # in place of a missing channel number or identification of a band of scores
MOST_JOINED_LISTS = 3  # a selection that has grown may have its new channels after the old ones


def _imager_radiances(subsets: Subsets, descriptor: int) -> NDArray:
    """Each comes after its own power of ten."""
    places = subsets.places(descriptor)
    return subsets.values[:, places] * 10 ** -subsets.preceding(element.CHANNEL_SCALE_FACTOR, places)


def _clusters(subsets: Subsets) -> NDArray | None:
    coverage = subsets.every(element.CLUSTER_COVERAGE) / 100
    means = _imager_radiances(subsets, element.CLUSTER_MEAN)
    deviations = _imager_radiances(subsets, element.CLUSTER_DEVIATION)
    if coverage.shape[1] != CLUSTERS or means.shape[1] != CLUSTERS * IMAGER_CHANNELS or means.shape != deviations.shape:
        return None
    parts = [part.reshape(len(subsets), CLUSTERS, -1) for part in (coverage, means, deviations)]
    clusters = np.concatenate(parts, axis=-1).astype(np.float32)
    analysed = np.nansum(coverage, axis=1) > 0
    clusters[~analysed] = np.nan
    return clusters


def _by_channel_range(subsets: Subsets, descriptor: int, channels: NDArray) -> NDArray:
    """(subset, channel) from the groups of a first channel, a last channel and that element; NaN outside them."""
    firsts, lasts, values = (
        subsets.following(element.START_CHANNEL, each, closer=element.CHANNEL)
        for each in (element.START_CHANNEL, element.END_CHANNEL, descriptor)
    )
    spread = np.full((len(subsets), len(channels)), np.nan)
    for group in np.flatnonzero(np.isfinite(values).any(axis=0)):
        first, last, value = firsts[:, [group]], lasts[:, [group]], values[:, [group]]
        np.copyto(spread, value, where=(channels >= first) & (channels <= last) & np.isfinite(value))
    return spread


def _in_bad_band(subsets: Subsets, channels: NDArray) -> NDArray:
    """(subset, channel). A sequence has a flag for each band, or one for the whole spectrum, or none."""
    flags = subsets.every(element.IASI_BAND_QUALITY)
    if not (flags == BAD_BAND).any():
        return np.zeros((len(subsets), len(channels)), bool)
    by_stated_band = _by_channel_range(subsets, element.IASI_BAND_QUALITY, channels)
    by_usual_band = flags[:, np.minimum(np.searchsorted(IASI_BAND_ENDS, channels), flags.shape[1] - 1)]
    return np.where(np.isnan(by_stated_band), by_usual_band, by_stated_band) == BAD_BAND


def _same_channels(numbers: NDArray) -> list[list[int]]:
    """The spectra of each list of rising channel numbers (subset, entry), and together those of any other list."""
    rises = (numbers[:, 1:] > np.maximum.accumulate(numbers, axis=1)[:, :-1]) | (numbers[:, 1:] == SPARE)
    spectra = defaultdict(list)
    for row, rising in enumerate(rises.all(axis=1)):
        spectra[numbers[row].tobytes() if rising else None].append(row)
    return list(spectra.values())


def _entries_in_step(numbers: NDArray) -> int:
    """Channel numbers (subset, entry) are distinct, and the same in every spectrum, until the fields slip."""
    shared = (numbers == numbers[0]).all(axis=0)
    rising = np.diff(numbers[0], prepend=0) > 0
    alone = len(numbers) == 1
    distinct = len(np.unique(numbers[0])) == len(numbers[0])
    if shared.all() and distinct and (not alone or (~rising).sum() < MOST_JOINED_LISTS):
        return len(shared)
    first_fault = int((shared & rising).argmin())
    # With no second spectrum to compare, a number that is too high shows only at the entry after it.
    return max(first_fault - 1, 0) if alone else first_fault


def _sent_bands(subsets: Subsets) -> Iterator[SentBand]:
    """Each run of scores is a band. It comes once for each set of eigenvectors that its subsets name."""
    places = subsets.places(element.PRINCIPAL_COMPONENT_SCORE)
    naming = (element.START_CHANNEL, element.END_CHANNEL, element.DATABASE_IDENTIFICATION)
    for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else ():
        scores = subsets.values[:, run]
        given = np.isfinite(scores).any(axis=1)
        quantum = subsets.preceding(element.SCORE_QUANTISATION_FACTOR, run[:1])
        residual = subsets.preceding(element.RESIDUAL_RMS, run[:1])[:, 0]
        names = np.hstack([subsets.preceding(each, run[:1]) for each in naming])
        names = np.nan_to_num(names, nan=UNSTATED).astype(int)
        for first, last, identification in np.unique(names[given], axis=0).tolist():
            good = ~_in_bad_band(subsets, np.array([(first + last) // 2]))[:, 0]
            rows = given & good & (names == (first, last, identification)).all(axis=1)
            if first == UNSTATED or last == UNSTATED or not (quantum[rows] > 0).all():
                raise UnreadableError("some IASI scores lack their channel range or quantisation factor (0-40-026)")
            stated = None if identification == UNSTATED else identification
            yield SentBand(first, last, stated, np.where(rows[:, None], scores * quantum, np.nan), residual)


def _completed(fovs: Observations, subsets: Subsets, options: ReadOptions) -> Iterator[Observations | Problem | Remark]:
    """From their scores, if they have any. A fault in those does not cost the channels that were sent."""
    has_channels = element.SCALED_IASI_RADIANCE in subsets
    try:
        sent = list(_sent_bands(subsets))
    except UnreadableError as fault:
        yield Problem(fault)
        yield from [fovs] if has_channels else []
        return
    if sent or has_channels or fovs.flagged(FovFlag.CORRUPT).any():
        yield from with_scores(fovs, sent, options)
    else:
        yield Problem("some IASI messages have no radiances, and all their scores are missing")


def _spectra(
    fovs: Observations, subsets: Subsets, numbers: NDArray, options: ReadOptions
) -> Iterator[Observations | Problem | Remark]:
    """Of FOVs that share one list of channels, unless it has slipped."""
    entries = np.flatnonzero((numbers != SPARE).any(axis=0))
    in_step = _entries_in_step(numbers[:, entries])
    slipped = in_step < len(entries)
    if slipped:
        yield Problem(f"IASI channel entries {in_step + 1} to {len(entries)} are out of step, and were not stored")
        entries = entries[:in_step]
    entries = entries[numbers[0, entries] <= IASI_SAMPLES]
    entries = entries[np.argsort(numbers[0, entries])]
    channels = numbers[0, entries]

    scaled = subsets.values[:, subsets.places(element.SCALED_IASI_RADIANCE)[entries]]
    radiance = scaled * 10.0 ** -_by_channel_range(subsets, element.CHANNEL_SCALE_FACTOR, channels)
    bad = _in_bad_band(subsets, channels)
    unscaled = np.isfinite(scaled) & np.isnan(radiance) & ~bad
    if unscaled[:, np.isin(channels, fovs.instrument.channel_numbers)].any():
        yield Problem("some IASI radiances have no scale factor (0-25-142), and were not stored")
    radiance[bad] = np.nan
    fovs.flags[(subsets.every(element.IASI_BAND_QUALITY) == BAD_BAND).any(axis=1)] |= FovFlag.CORRUPT
    set_spectra(fovs, channels, radiance, options)
    if slipped or len(channels) == IASI_SAMPLES:  # scores come after the slip, and add nothing to a whole spectrum
        yield fovs
    else:
        yield from _completed(fovs, subsets, options)


def with_spectra(
    fovs: Observations, subsets: Subsets, options: ReadOptions
) -> Iterator[Observations | Problem | Remark]:
    """Fill in blank FOVs."""
    fovs.clusters = _clusters(subsets)
    places = subsets.places(element.SCALED_IASI_RADIANCE)
    numbers = np.nan_to_num(subsets.preceding(element.CHANNEL, places), nan=SPARE).astype(int)
    if ((numbers == SPARE).all(axis=1) & (subsets.values[:, places] > 0).any(axis=1)).any():
        yield Problem("some IASI spectra have no channel numbers (0-05-042), and were not stored")
    for rows in _same_channels(numbers):
        chosen = np.isin(np.arange(len(subsets)), rows)
        yield from _spectra(fovs[chosen], subsets.where(chosen), numbers[chosen], options)
