"""Checks and corrections of one instrument's lines, before anything is mapped (ATOVS specification, 4.1.1)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_opening

from l2db.ingest import planck
from l2db.ingest.swath import Swath, ViewFlag, across_track, along_track
from l2db.retrieval.bias import Bias
from l2db.retrieval.flags import flagged
from l2db.retrieval.forward.model import secant_of
from l2db.retrieval.forward.spectroscopy import sensor_coefficients
from l2db.retrieval.settings import ChannelChoice, Science

FEWEST_FOR_JUMP = 10  # views that three lines must share


@dataclass
class Cleaned:
    """By (line, position, channel). A smoothed value has the mean secant of its views, and less noise."""

    swath: Swath
    values: NDArray
    secant: NDArray
    noise_factor: NDArray
    flags: NDArray  # (line, position)


def _columns(swath: Swath, choice: ChannelChoice) -> list[int]:
    applies = choice.instrument == swath.instrument.name and choice.platform in (None, swath.platform.name)
    return [swath.instrument.channels.index(channel) for channel in choice.channels if applies]


def stuck(values: NDArray, run: int) -> NDArray:
    """Values that stand in a run of at least that many equal ones along the line."""
    same = values[:, 1:] == values[:, :-1]
    if same.sum(axis=1).max(initial=0) < run - 1:
        return np.zeros(values.shape, bool)
    pairs = binary_opening(same, np.ones((1, run - 1, 1), bool))
    return np.pad(pairs, ((0, 0), (1, 0), (0, 0))) | np.pad(pairs, ((0, 0), (0, 1), (0, 0)))


def jumps(swath: Swath, values: NDArray, threshold: float) -> NDArray:
    """(line, 1, channel): lines whose mean stands apart, the same way, from the lines on both sides."""
    before, after = (values - neighbour for neighbour in along_track(swath, values))
    shared = np.isfinite(before + after)
    count = shared.sum(axis=1, keepdims=True)
    back, forth = (
        np.where(shared, step, 0).sum(axis=1, keepdims=True) / np.maximum(count, 1) for step in (before, after)
    )
    return (count >= FEWEST_FOR_JUMP) & (np.minimum(np.abs(back), np.abs(forth)) > threshold) & (back * forth > 0)


def _correct_antenna(swath: Swath, values: NDArray, settings: Science) -> NDArray:
    """Eq. 78, in place, for the views that have had no correction. Returns which."""
    wanted = (swath["flags"] & ViewFlag.ANTENNA_TEMPERATURE != 0) & settings.preparation.antenna_correction
    sensor = sensor_coefficients(swath.platform.sensors[swath.instrument.name], settings.coefficients)
    if not wanted.any() or "antenna_earth" not in sensor:
        return np.zeros_like(wanted)
    constants = sensor["wavenumber"], sensor["band_offset"], sensor["band_slope"]
    from_space = sensor["antenna_space"].T * planck.radiance(planck.COSMIC_BACKGROUND, sensor["wavenumber"])
    scene = (planck.radiance(values, *constants) - from_space) / (
        sensor["antenna_earth"] + sensor["antenna_platform"]
    ).T
    values[wanted] = planck.brightness_temperature(scene, *constants)[wanted]
    return wanted


def _smooth(swath: Swath, stack: NDArray) -> tuple[NDArray, NDArray]:
    """Means over 3 by 3 views, and how many went in. Neighbours count only in opposite pairs, so that gradients cancel.

    `stack` is (line, position, 2, channel): values and secants.
    """
    count = np.ones(stack[:, :, 0].shape, np.float32)
    for neighbours in (lambda each: along_track(swath, each), across_track):
        before, after = neighbours(np.concatenate([stack, 1 / count[:, :, None]], axis=2))
        paired = np.isfinite(before[:, :, 0] + after[:, :, 0])
        stack = np.where(paired[:, :, None], (before[:, :, :2] + stack + after[:, :, :2]) / 3, stack)
        count = np.where(paired, 9 / (before[:, :, 2] + 1 / count + after[:, :, 2]), count)
    return stack, count


def clean(swath: Swath, settings: Science, bias: Bias | None = None) -> Cleaned:
    instrument, own = swath.instrument, settings.instruments[swath.instrument.name]
    values = swath["brightness_temperature"].astype(np.float32)
    for choice in settings.preparation.switched_off:
        values[..., _columns(swath, choice)] = np.nan
    outlier = swath["flags"] & ViewFlag.SPECTRUM_OUTLIER != 0
    values[outlier] = np.nan
    faults = {"out_of_range": (values < own.limits[0]) | (values > own.limits[1])}
    values[faults["out_of_range"]] = np.nan
    faults["stuck_value"] = stuck(values, min(settings.preparation.stuck_views, instrument.positions))
    faults["line_jump"] = jumps(swath, values, own.jump) & np.isfinite(values)
    values[faults["stuck_value"] | faults["line_jump"]] = np.nan
    antenna_corrected = _correct_antenna(swath, values, settings)

    corrections = [
        (_columns(swath, each), np.array(each.correction)[:, None]) for each in settings.preparation.scan_bias
    ]
    for columns, correction in corrections:
        values[..., columns] += correction
    if bias:
        values -= bias.scan
    flags = flagged(
        **{name: fault.any(axis=-1) for name, fault in faults.items()},
        spectrum_outlier=outlier,
        antenna_corrected=antenna_corrected,
        bias_corrected=swath.located & (bool(bias) or any(columns for columns, _ in corrections)),
        calibration_warning=swath["flags"] & ViewFlag.CALIBRATION_WARNING != 0,
    )

    secant = np.repeat(secant_of(swath["zenith_angle"]).astype(np.float32)[..., None], values.shape[-1], axis=-1)
    noise_factor = np.ones_like(values)
    if (
        smoothed := [instrument.channels.index(channel) for channel in own.smoothed]
    ) and instrument.pixels_per_view == 1:
        stack, count = _smooth(swath, np.stack([values[..., smoothed], secant[..., smoothed]], axis=2))
        values[..., smoothed], secant[..., smoothed], noise_factor[..., smoothed] = (
            stack[:, :, 0],
            stack[:, :, 1],
            count**-0.5,
        )
    return Cleaned(swath, values, secant, noise_factor, flags)
