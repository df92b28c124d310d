"""The retrieval of a period of one platform: arrays in, arrays out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l2db.ingest.catalogue import Instrument, Platform
from l2db.ingest.times import to_datetime
from l2db.retrieval.channels import ChannelSet, channel_set
from l2db.retrieval.flags import is_rejected
from l2db.retrieval.forward.spectroscopy import carbon_dioxide
from l2db.retrieval.inversion import invert
from l2db.retrieval.prepare.collocation import Collocator, Inputs
from l2db.retrieval.prepare.grids import clearest, grid_lines
from l2db.retrieval.settings import Science
from l2db.retrieval.table import Table, take


@dataclass
class Soundings:
    grid: Instrument
    channels: ChannelSet
    columns: Table


def channels_for(platform: Platform, grid: Instrument, time: int, settings: Science) -> ChannelSet:
    """A microwave grid that the settings force takes the infrared too. CO2 is that of the middle of the year."""
    infrared = [each.name for each in platform.instruments if each.infrared and settings.mapping.grid != "auto"]
    name = grid.name if grid.infrared else infrared[-1] if infrared else None
    return channel_set(platform, name, carbon_dioxide(to_datetime(time).year + 0.5), settings.coefficients)


def collocate(inputs: Inputs, start: int, end: int, settings: Science) -> Iterator[Soundings]:
    """The views of each grid whose time is from `start` up to `end`. The inputs should reach some lines further."""
    collocator, box = None, settings.mapping.box
    for grid, lines in grid_lines(inputs.swaths, settings.mapping.grid).items():
        swath = inputs.swaths[grid]
        present, inside = swath.located & lines[:, None], (swath.view_time >= start) & (swath.view_time < end)
        if (present & inside).any():
            collocator = collocator or Collocator(inputs, settings)
            channels = channels_for(inputs.platform, grid, start, settings)
            # A box that straddles the period's edge must choose the same view from either side.
            views = collocator.collocate(channels, grid, present & inside if box == (1, 1) else present)
            if box != (1, 1):
                window = (
                    views["values"][:, channels.roles["11"]] if "11" in channels.roles else np.zeros(len(views["time"]))
                )
                views = take(views, clearest(views, window, box))
                views = take(views, (views["time"] >= start) & (views["time"] < end))
            yield Soundings(grid, channels, views)


def retrieve(inputs: Inputs, start: int, end: int, settings: Science) -> list[Soundings]:
    results = list(collocate(inputs, start, end, settings))
    for soundings in results:
        views = soundings.columns
        found = invert(soundings.channels, views, settings)
        views |= found | {name: views[name] | found[name] for name in ("flags", "reasons")}
        views["quality"] = np.select([is_rejected(views["reasons"]), views["reasons"] != 0], [2, 1], 0)
    return results
