"""Where and when the FOVs of a swath are, and what lies beneath them."""

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.swath import Swath
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.flags import Flag, flagged
from l2db.retrieval.prepare.grids import line_numbers
from l2db.retrieval.prepare.topography import footprint_land, footprint_surface
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import Footprints

BEAM_REACH, MOST_GROWTH = 1.7, 2.5  # times its width at half power; times its size at nadir
WIDE_SAMPLES = 6  # each way


def footprints_of(swath: Swath, chosen: NDArray, settings: Science) -> Footprints:
    """Of the (line, position) FOVs that are chosen."""
    line, position = np.nonzero(chosen)
    box, limits = settings.instruments[swath.instrument.name].box, settings.preparation
    surface = footprint_surface(swath.latitude[chosen], swath.longitude[chosen], box, settings.coefficients)
    sea = surface.land_fraction <= limits.sea_below
    land = surface.land_fraction >= limits.land_above
    rough = surface.roughness > limits.rough_terrain
    return Footprints(
        time=swath.fov_time[chosen],
        scan_position=position + 1,
        line_number=line_numbers(swath)[line],
        orbit=swath.orbit[line],
        latitude=swath.latitude[chosen],
        longitude=swath.longitude[chosen],
        zenith_angle=swath.zenith_angle[chosen],
        azimuth_angle=swath.azimuth_angle[chosen],
        solar_zenith_angle=swath.solar_zenith_angle[chosen],
        solar_azimuth_angle=swath.solar_azimuth_angle[chosen],
        elevation=np.where(sea, 0, surface.elevation),
        land_fraction=surface.land_fraction,
        flags=flagged({Flag.SEA: sea, Flag.LAND: land, Flag.COAST: ~sea & ~land, Flag.ROUGH_TERRAIN: rough}),
        reasons=np.zeros(len(line), np.int64),
    )


def wide_land_fraction(footprints: Footprints, channels: ChannelSet) -> NDArray:
    """Of the widest microwave beam, which grows towards the edge of the swath."""
    beam = max(channel.beam for each in channels.instruments if not each.infrared for channel in each.channels)
    at_nadir = BEAM_REACH * np.radians(beam) * channels.platform.altitude
    box = at_nadir * np.minimum(footprints.grid_secant, MOST_GROWTH)
    return footprint_land(footprints.latitude, footprints.longitude, box, channels.folder, WIDE_SAMPLES)
