"""Checks and corrections of one instrument's lines, before anything is mapped (ATOVS specification, 4.1.1)."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import planck
from l2db.ingest.catalogue import Instrument
from l2db.ingest.swath import FovFlag, Swath, across_track, along_track
from l2db.retrieval.bias import Bias, default_in_force
from l2db.retrieval.channels import coefficients_of
from l2db.retrieval.flags import Flag, flagged
from l2db.retrieval.forward.model import secant_of
from l2db.retrieval.key_channels import KeyTemperatures, key_temperatures, keys_of
from l2db.retrieval.prepare.horns import Alignment, align_horns
from l2db.retrieval.prepare.mapping import FWHM_PER_SIGMA
from l2db.retrieval.prepare.noise import Noise, measure_noise
from l2db.retrieval.prepare.stray_channels import stray_offsets
from l2db.retrieval.settings import ChannelChoice, Science

FEWEST_FOR_JUMP = 10  # FOVs that three lines must share
JUMP_PER_NOISE = 5.0  # a noisy channel's line must stand further apart than its noise can put it
TESTABLE_NOISE = 2.0  # K: more would trip the tests of rain and cloud
USABLE_NOISE = 10.0  # K: a channel with more says nothing, and is removed
EVEN_WEIGHT = 1 / 3


@dataclass
class Cleaned:
    """A smoothed value has the mean secant of its FOVs, and less noise. All lie at the places of the first horn."""

    swath: Swath
    temperature: NDArray  # (line, position, channel) K
    secant: NDArray  # (line, position, channel)
    noise_factor: NDArray  # (line, position, channel)
    flags: NDArray  # (line, position, word)
    noise: Noise
    alignment: Alignment | None = None  # of an instrument with horns

    @property
    def testable(self) -> NDArray:
        """(channel,) whether the tests of rain and cloud may read it."""
        return self.noise.measured <= TESTABLE_NOISE

    @cached_property
    def tb(self) -> KeyTemperatures:
        return key_temperatures(keys_of(self.swath.instrument), np.where(self.testable, self.temperature, np.nan))


def _columns(swath: Swath, choice: ChannelChoice) -> list[int]:
    applies = choice.instrument == swath.instrument.name and choice.platform in (None, swath.platform.name)
    return [swath.instrument.channel_numbers.index(number) for number in choice.channels] if applies else []


def stuck(values: NDArray, run: int) -> NDArray:
    """Values that stand in a run of at least that many equal ones along the line."""
    same = values[:, 1:] == values[:, :-1]
    if same.sum(axis=1, dtype=np.int16).max(initial=0) < run - 1:
        return np.zeros_like(values, bool)
    from scipy.ndimage import binary_opening  # slow to import, and seldom needed

    pairs = binary_opening(same, np.ones((1, run - 1, 1), bool))
    return np.pad(pairs, ((0, 0), (1, 0), (0, 0))) | np.pad(pairs, ((0, 0), (0, 1), (0, 0)))


def jumps(swath: Swath, values: NDArray) -> NDArray:
    """(line, 1, channel) K by which a line's mean stands apart, the same way, from the lines on both sides."""
    before, after = along_track(swath, values)
    back, forth = values - before, values - after
    unshared = np.isnan(back + forth)
    np.copyto(back, 0, where=unshared)
    np.copyto(forth, 0, where=unshared)
    count = values.shape[1] - unshared.sum(axis=1, keepdims=True, dtype=np.int16)
    back, forth = (each.sum(axis=1, keepdims=True) / np.maximum(count, 1) for each in (back, forth))
    return np.where((count >= FEWEST_FOR_JUMP) & (back * forth > 0), np.minimum(np.abs(back), np.abs(forth)), 0)


def _remove_faults(swath: Swath, temperature: NDArray, settings: Science) -> tuple[dict[Flag, NDArray], Noise]:
    """In place. Returns which values have each fault, and the noise of what was left."""
    own = settings.instruments[swath.instrument.name]
    temperature[swath.flagged(FovFlag.SPECTRUM_OUTLIER)] = np.nan
    out_of_range = (temperature < own.limits[0]) | (temperature > own.limits[1])
    np.copyto(temperature, np.nan, where=out_of_range)
    repeated = stuck(temperature, min(settings.preparation.stuck_views, swath.instrument.positions))
    np.copyto(temperature, np.nan, where=repeated)
    jump, steady = jumps(swath, temperature), temperature.copy(order="K")
    np.copyto(steady, np.nan, where=jump > own.jump)
    noise = measure_noise(swath, steady, settings)
    noisy = np.isfinite(temperature) & (noise.ratio > 1)
    temperature[..., noise.measured > USABLE_NOISE] = np.nan
    jumped = np.isfinite(temperature)
    jumped &= jump > np.maximum(own.jump, JUMP_PER_NOISE * noise.measured)
    np.copyto(temperature, np.nan, where=jumped)
    faults = {
        Flag.OUT_OF_RANGE: out_of_range,
        Flag.STUCK_VALUE: repeated,
        Flag.LINE_JUMP: jumped,
        Flag.NOISY_CHANNEL: noisy,
    }
    return faults, noise


def _correct_antenna(swath: Swath, temperature: NDArray, settings: Science) -> NDArray:
    """Eq. 78, in place, for the FOVs that have had no correction. Returns which."""
    wanted = swath.flagged(FovFlag.ANTENNA_TEMPERATURE) & settings.preparation.antenna_correction
    sensor = coefficients_of(swath.platform, swath.instrument, settings.coefficients)
    if not wanted.any() or "antenna_earth" not in sensor:
        return np.zeros_like(wanted)
    constants = sensor["wavenumber"], sensor["band_offset"], sensor["band_slope"]
    from_space = sensor["antenna_space"].T * planck.radiance(planck.COSMIC_BACKGROUND, sensor["wavenumber"])
    efficiency = (sensor["antenna_earth"] + sensor["antenna_platform"]).T
    scene = (planck.radiance(temperature, *constants) - from_space) / efficiency
    temperature[wanted] = planck.brightness_temperature(scene, *constants)[wanted]
    return wanted


def _correct_scan_bias(swath: Swath, temperature: NDArray, bias: Bias | None, settings: Science) -> bool:
    """In place. Returns whether there was any correction."""
    scan = bias.scan if bias else default_in_force(swath.platform, swath.instrument, settings)
    corrected = bias is not None or bool(scan.any())
    for fixed in settings.preparation.scan_bias:
        if columns := _columns(swath, fixed):
            temperature[..., columns] += np.array(fixed.correction)[:, None]
            corrected = True
    temperature -= scan
    return corrected


def _smooth(lines: Cleaned, columns: NDArray, side: NDArray) -> None:
    """Means over 3 by 3 FOVs, in place, where a neighbour has the weight `side` each way.

    Neighbours count only in opposite pairs, so that gradients cancel.
    """
    temperature, secant = lines.temperature[..., columns], lines.secant[..., columns]
    variance, middle = np.ones_like(temperature), 1 - 2 * side
    for neighbours in (partial(along_track, lines.swath), across_track):
        beside = np.add(*neighbours(temperature))
        paired = np.isfinite(beside)
        temperature = np.where(paired, middle * temperature + side * beside, temperature)
        secant = np.where(paired, middle * secant + side * np.add(*neighbours(secant)), secant)
        variance = np.where(paired, middle**2 * variance + side**2 * np.add(*neighbours(variance)), variance)
    lines.temperature[..., columns] = temperature
    lines.secant[..., columns] = secant
    # Values that were averaged before share their noise, so they lose little more of it.
    lines.noise_factor[..., columns] = np.minimum(np.sqrt(variance), lines.noise_factor[..., columns])


def _side_weights(instrument: Instrument, settings: Science) -> NDArray:
    """For `_smooth`, by channel. The variance of a Gaussian beam grows by that of the weights."""
    beam = np.array([channel.beam for channel in instrument.channels])
    lacking = np.maximum(np.median(beam) ** 2 - beam**2, 0) / (FWHM_PER_SIGMA * instrument.step_angle) ** 2
    side = np.minimum(lacking / 2, EVEN_WEIGHT) * settings.preparation.match_beams
    side[np.array(instrument.channel_horns) > 0] = 0  # their beams were matched as they were aligned
    side[np.isin(instrument.channel_numbers, settings.instruments[instrument.name].smoothed)] = EVEN_WEIGHT
    return side.astype(np.float32)


def clean(swath: Swath, settings: Science, bias: Bias | None = None) -> Cleaned:
    instrument = swath.instrument
    # In memory the channel comes first, as NumPy is slow along a short last axis. What is derived keeps that order.
    temperature = swath.brightness_temperature.transpose(2, 0, 1).astype(np.float32, order="C").transpose(1, 2, 0)
    for choice in settings.preparation.switched_off:
        temperature[..., _columns(swath, choice)] = np.nan
    if not settings.preparation.use_failed_channels:
        np.copyto(temperature, np.nan, where=swath.failed_channels[:, None])
    faults, noise = _remove_faults(swath, temperature, settings)
    antenna_corrected = _correct_antenna(swath, temperature, settings)
    bias_corrected = _correct_scan_bias(swath, temperature, bias, settings)
    secant = np.full_like(temperature, secant_of(swath.zenith_angle).astype(np.float32)[..., None])
    noise_factor, alignment = np.ones_like(temperature), None
    # Faults and the scan bias belong to a horn's own scan positions. What follows compares channels at one place.
    if instrument.horns:
        alignment = align_horns(swath, temperature, secant, noise_factor, settings.preparation.match_beams)
        faults = {flag: alignment.of_nearest(found) for flag, found in faults.items()}
    stray = stray_offsets(instrument, temperature, swath.zenith_angle, settings.coefficients) != 0
    temperature[..., stray] = np.nan
    flags = flagged(
        {flag: found.any(axis=-1) for flag, found in faults.items()}
        | {
            Flag.SPECTRUM_OUTLIER: swath.flagged(FovFlag.SPECTRUM_OUTLIER),
            Flag.STRAY_CHANNEL: swath.located & stray.any(),
            Flag.ANTENNA_CORRECTED: antenna_corrected,
            Flag.BIAS_CORRECTED: swath.located & bias_corrected,
            Flag.CALIBRATION_WARNING: swath.flagged(FovFlag.CALIBRATION_WARNING),
        }
    )
    lines = Cleaned(swath, temperature, secant, noise_factor, flags, noise, alignment)
    side = _side_weights(instrument, settings)
    if side.any() and instrument.pixels_per_step == 1:
        _smooth(lines, np.flatnonzero(side), side[side > 0])
    return lines
