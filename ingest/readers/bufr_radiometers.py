"""Brightness temperatures in WMO BUFR.

The sequences are those of ATOVS (3-10-008, -009, -010), ATMS (-061), FY-3 (-070, -071) and MWS (-082), and their like.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import quality
from l2db.ingest.catalogue import Instrument
from l2db.ingest.errors import Problem
from l2db.ingest.observations import Observations
from l2db.ingest.readers import descriptors as element
from l2db.ingest.readers.messages import Subsets
from l2db.ingest.swath import FovFlag

CHANNEL_ELEMENTS = (element.ATOVS_CHANNEL, element.CHANNEL)
TEMPERATURES = (element.BRIGHTNESS_TEMPERATURE, element.ATOVS_BRIGHTNESS_TEMPERATURE, element.ANTENNA_TEMPERATURE)

# Of the ATOVS FOV quality (0-33-033), in which bit n + 1 is channel n.
CHANNELS_WITH_A_BIT = 20
ALL_CHANNELS_BAD = quality.bits(22)
NO_ANTENNA_CORRECTION = 0  # as its version number
# Of the channel quality (0-33-081) and the geolocation quality (0-33-078) in 3-10-061.
DEAD_CHANNEL = quality.bits(4, 6, 7, width=12)
MARGINAL_CHANNEL = quality.bits(3, 5, 8, 9, 10, 11, width=12)
LOST_LOCATION = 3
# Of the channel's flags (0-33-110), the navigation status (0-33-108) and the line's flags (0-33-107) in 3-10-082.
MWS_CHANNEL_OFF = quality.bits(1, width=9)
MWS_MARGINAL_CHANNEL = quality.bits(*range(2, 9), width=9)  # counts of the targets, coefficients, the Moon, noise
MWS_NOT_PROCESSED = quality.bits(2, width=16)
MWS_NOT_LOCATED = quality.bits(3, width=16)
MWS_ODD_POINTING = quality.bits(7, 11, width=16)  # a manoeuvre; no yaw steering
MWS_MARGINAL_LINE = quality.bits(*range(2, 12), 13, width=16)  # thermometers, scan angles, geolocation, a manoeuvre


def has_temperatures(subsets: Subsets) -> bool:
    return any(each in subsets for each in CHANNEL_ELEMENTS) and any(each in subsets for each in TEMPERATURES)


def _words(values: NDArray) -> NDArray:
    """Flag words. A missing one has no bit set."""
    return np.fmax(values, 0).astype(np.int64)


def _channel_codes(instrument: Instrument, named: NDArray) -> NDArray:
    """(channel,) ATOVS numbers the channels of all its instruments in one list, but some senders use their own."""
    numbers = np.array(instrument.channel_numbers)
    if instrument.atovs_codes:
        codes = numbers - 1 + instrument.atovs_codes[1]
        if np.isin(named, codes).any():
            return codes
    return numbers


class _ChannelGroups:
    """The repeated groups of a subset, each of which begins by naming its channel."""

    def __init__(self, subsets: Subsets, instrument: Instrument) -> None:
        self.subsets = subsets
        self.leader = max(CHANNEL_ELEMENTS, key=lambda each: len(subsets.places(each)))
        self.channels = len(instrument.channels)
        named = subsets.every(self.leader)
        if (named == named[:1]).all():  # as is usual
            named = named[:1]
        codes = _channel_codes(instrument, named)
        # The groups of other channels go to a spare column.
        self.column = np.where(np.isin(named, codes), np.searchsorted(codes, named), self.channels)
        most_groups = np.bincount(self.column[0])[: self.channels].max(initial=0)  # for one channel
        self.one_layout = len(named) == 1 and most_groups <= 1

    @property
    def name_no_channel(self) -> bool:
        return bool((self.column == self.channels).all())

    def __getitem__(self, descriptor: int) -> NDArray:
        """(subset, channel), with NaN for a channel that no group names. Of two values for a channel, the first."""
        ordered = np.full((len(self.subsets), self.channels + 1), np.nan, order="F")
        if descriptor not in self.subsets:
            return ordered[:, : self.channels]
        values = self.subsets.following(self.leader, descriptor)
        if self.one_layout:
            ordered[:, self.column[0]] = values
        else:
            column = np.where(np.isnan(values), self.channels, self.column)
            np.put_along_axis(ordered, column[:, ::-1], values[:, ::-1], axis=1)
        return ordered[:, : self.channels]


def _bad_channel_mask(number: int) -> int:
    if number > CHANNELS_WITH_A_BIT:
        return ALL_CHANNELS_BAD
    return ALL_CHANNELS_BAD | quality.bits(number + 1)


def _apply_atovs_quality(fovs: Observations, head: Subsets, by_channel: _ChannelGroups) -> None:
    words = quality.QualityWords(
        status=_words(head[element.ATOVS_LINE_STATUS]),
        line=_words(head[element.ATOVS_LINE_QUALITY]),
        channel=_words(by_channel[element.ATOVS_CHANNEL_QUALITY]),
    )
    masks = np.array([_bad_channel_mask(number) for number in fovs.instrument.channel_numbers])
    bad_values = (_words(head[element.ATOVS_FOV_QUALITY])[:, None] & masks) != 0
    quality.apply_quality(fovs, words, bad_values)
    if not fovs.instrument.infrared:
        uncorrected = head[element.ANTENNA_CORRECTION_VERSION] == NO_ANTENNA_CORRECTION
        fovs.flags[uncorrected] |= FovFlag.ANTENNA_TEMPERATURE


def _apply_atms_quality(fovs: Observations, head: Subsets, by_channel: _ChannelGroups) -> None:
    words = _words(by_channel[element.CHANNEL_QUALITY])
    fovs.brightness_temperature[(words & DEAD_CHANNEL) != 0] = np.nan
    fovs.flags[(words & MARGINAL_CHANNEL).any(axis=1)] |= FovFlag.CALIBRATION_WARNING
    fovs.latitude[head[element.GEOLOCATION_QUALITY] == LOST_LOCATION] = np.nan


def _apply_mws_quality(fovs: Observations, head: Subsets, by_channel: _ChannelGroups) -> None:
    temperature = fovs.brightness_temperature
    channel = _words(by_channel[element.MWS_CHANNEL_QUALITY])
    line, navigation = _words(head[element.MWS_LINE_QUALITY]), _words(head[element.MWS_NAVIGATION_STATUS])
    dead = ((channel & MWS_CHANNEL_OFF) != 0) | ((navigation & MWS_NOT_PROCESSED) != 0)[:, None]
    temperature[dead] = np.nan
    fovs.flags[dead.all(axis=1)] |= FovFlag.CORRUPT
    marginal_line = ((line & MWS_MARGINAL_LINE) | (navigation & MWS_ODD_POINTING)) != 0
    marginal = ((channel & MWS_MARGINAL_CHANNEL) != 0) | marginal_line[:, None]
    fovs.flags[(marginal & np.isfinite(temperature)).any(axis=1)] |= FovFlag.CALIBRATION_WARNING
    fovs.latitude[(navigation & MWS_NOT_LOCATED) != 0] = np.nan


def with_temperatures(fovs: Observations, head: Subsets, subsets: Subsets) -> Iterator[Observations | Problem]:
    """Fill in blank FOVs. `head` has the elements that speak of a whole FOV."""
    by_channel = _ChannelGroups(subsets, fovs.instrument)
    if by_channel.name_no_channel and any((subsets.every(each) > 0).any() for each in TEMPERATURES):
        yield Problem(f"BUFR of {fovs.platform.name} {fovs.instrument.name} names none of that instrument's channels")
        return
    fine, coarse, antenna = (by_channel[each] for each in TEMPERATURES)
    scene = np.where(fine > 0, fine, coarse)  # an unused slot may hold 0 K
    temperature = fovs.brightness_temperature
    temperature[:] = np.where(scene > 0, scene, antenna)
    if fovs.instrument.atovs_codes:
        _apply_atovs_quality(fovs, head, by_channel)
    if element.CHANNEL_QUALITY in subsets or element.GEOLOCATION_QUALITY in subsets:
        _apply_atms_quality(fovs, head, by_channel)
    if element.MWS_CHANNEL_QUALITY in subsets or element.MWS_NAVIGATION_STATUS in subsets:
        _apply_mws_quality(fovs, head, by_channel)
    if element.CONFIDENCE in subsets:
        temperature[by_channel[element.CONFIDENCE] == 0] = np.nan

    # The flag is for a whole FOV, so one that needs any antenna temperature takes all that there are.
    kept = temperature > 0
    uncorrected = np.flatnonzero((kept & ~(scene > 0)).any(axis=1))
    temperature[uncorrected] = np.where(kept & (antenna > 0), antenna, temperature)[uncorrected]
    fovs.flags[uncorrected] |= FovFlag.ANTENNA_TEMPERATURE
    yield fovs
