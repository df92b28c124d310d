"""The retrieval of a period of one platform: arrays in, arrays out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import Instrument, Platform
from l2db.ingest.times import to_datetime
from l2db.retrieval.channels import ChannelSet, channel_set
from l2db.retrieval.flags import is_rejected
from l2db.retrieval.forward.spectroscopy import carbon_dioxide
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.inversion import invert
from l2db.retrieval.memory import Memory
from l2db.retrieval.prepare.collocation import Collocator, Inputs
from l2db.retrieval.prepare.grids import clearest, grid_lines
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import Quality, Soundings


class GridResult(NamedTuple):
    grid: Instrument
    channels: ChannelSet
    soundings: Soundings


def channels_for(platform: Platform, grid: Instrument, time: int, settings: Science) -> ChannelSet:
    """A microwave grid that the settings force takes the infrared too. CO2 is that of the middle of the year."""
    infrared = None
    if grid.infrared:
        infrared = grid
    elif settings.mapping.grid != "auto":
        infrared = platform.usual_infrared
    return channel_set(platform, infrared, carbon_dioxide(to_datetime(time).year + 0.5), settings.coefficients)


def collocate(inputs: Inputs, start: int, end: int, settings: Science) -> Iterator[tuple[Instrument, ChannelSet, Fovs]]:
    """The FOVs of each grid whose time is from `start` up to `end`. The inputs should reach some lines further."""

    def in_period(time: NDArray) -> NDArray:
        return (time >= start) & (time < end)

    collocator, box = None, settings.mapping.box
    for grid, lines in grid_lines(inputs.swaths, settings.mapping.grid).items():
        swath = inputs.swaths[grid]
        present = swath.located & lines[:, None]
        wanted = present & in_period(swath.fov_time)
        if not wanted.any():
            continue
        collocator = collocator or Collocator(inputs, settings)
        channels = channels_for(inputs.platform, grid, start, settings)
        if box == (1, 1):
            fovs = collocator.collocate(channels, grid, wanted)
        else:
            # A box that straddles the period's edge must choose the same FOV from either side.
            fovs = collocator.collocate(channels, grid, present)
            fovs = fovs[clearest(channels, fovs, box)]
            fovs = fovs[in_period(fovs.time)]
        if len(fovs):
            yield grid, channels, fovs


def retrieve(inputs: Inputs, start: int, end: int, settings: Science, memory: Memory | None = None) -> list[GridResult]:
    results = []
    for grid, channels, fovs in list(collocate(inputs, start, end, settings)):
        retrieved = memory.invert(channels, fovs, settings, start) if memory else invert(channels, fovs, settings)
        soundings = Soundings().add(fovs.observed(), retrieved)
        soundings.quality = np.select(
            [is_rejected(soundings.reasons), soundings.reasons != 0], [Quality.REJECTED, Quality.DEGRADED], Quality.GOOD
        )
        results.append(GridResult(grid, channels, soundings))
    return results
