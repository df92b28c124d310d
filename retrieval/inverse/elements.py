"""The elements of the state vector, and where each stands in it."""

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval import atmosphere
from l2db.retrieval.forward.spectroscopy import INFRARED_FROM

# Where the scores of temperature, ln humidity and ln ozone begin and end.
SCORE_BOUNDS = (0, 29, 45, 48)
SCORES = tuple(slice(*SCORE_BOUNDS[plane : plane + 2]) for plane in range(3))
PROFILES = slice(SCORE_BOUNDS[-1])
SKIN = 48  # K
PRESSURE_RATIO = 49  # surface pressure over the standard one for the elevation, less 1, in thousandths
WIND = 50  # m/s
SOLID_SHARE = 51  # and 52: how much of the wide and of the narrow microwave beam sees land or ice
EMISSIVITY = 53  # to 58: of land or ice, at EMISSIVITY_NODES
LIQUID = 59  # and 60: kg/m2 in a low and in a middle slab
CLOUD_AMOUNT = 61
LOG_CLOUD_PRESSURE = 62  # ln hPa
SUN_REFLECTANCE = 63
SIZE = 64

# Where there is precipitation, the state is longer. Its amounts are those in the part of the beam that it fills.
RAIN = 64  # ln g/m3, from the ground to the freezing level
SNOW, GRAUPEL = 65, 68  # and the next two of each: ln kg/m2 in each of ICE_SLABS
FILL = 71  # and 72: the logit of the share of the wide and of the narrow microwave beam that it fills
PRECIPITATING_SIZE = 80  # in whole vectors
HYDROMETEORS, HYDROMETEOR_COUNT = slice(RAIN, FILL), FILL - RAIN
FILLS = slice(FILL, FILL + 2)
# Centre and half-width of the slabs of ice, in ln p above the freezing level.
ICE_SLABS = ((0.0, 0.45), (0.45, 0.4), (0.95, 0.45))

# cm-1: 23.8, 50.3, 89 and 160 GHz, then 10 and 4 micrometres.
EMISSIVITY_NODES = np.array([0.794, 1.678, 2.969, 5.337, 1000.0, 2500.0])
NODE_COUNT = len(EMISSIVITY_NODES)
EMISSIVITIES = slice(EMISSIVITY, EMISSIVITY + NODE_COUNT)
LIQUIDS = slice(LIQUID, LIQUID + 2)
SOLID_SHARES = slice(SOLID_SHARE, SOLID_SHARE + 2)
# Centre and half-width of the slabs of liquid, as fractions of surface pressure.
LIQUID_SLABS = ((0.87, 0.11), (0.66, 0.18))


def surface_pressure(states: NDArray, elevation: NDArray) -> NDArray:
    """hPa."""
    return atmosphere.standard_surface_pressure(elevation) * (1 + states[:, PRESSURE_RATIO] / 1000)


def emissivity_weights(wavenumber: NDArray) -> NDArray:
    """(node, channel): linear in ln wavenumber between the nodes, and flat beyond the ends of each region."""
    microwave, infrared = EMISSIVITY_NODES[[0, 3]], EMISSIVITY_NODES[[4, 5]]
    held = np.where(wavenumber < INFRARED_FROM, np.clip(wavenumber, *microwave), np.clip(wavenumber, *infrared))
    return np.array([np.interp(np.log(held), np.log(EMISSIVITY_NODES), unit) for unit in np.eye(NODE_COUNT)])
