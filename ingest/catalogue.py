"""The platforms and instruments that l2db knows, as data."""

import json
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from l2db.ingest.errors import L2dbError, UnreadableError


@dataclass(frozen=True)
class Instrument:
    name: str
    channels: tuple[int, ...]
    positions: int
    scan_period: float  # s
    step_time: float  # s between views
    step_angle: float  # degrees between views
    footprint: float  # km at nadir
    wmo_code: int  # common code table C-8
    infrared: bool = False
    pixels_per_view: int = 1

    @property
    def time_tolerance(self) -> int:
        """Microseconds within which two copies are the same line. It covers times cut to the second."""
        return round(min(0.45 * self.scan_period, 2.0) * 1e6)

    @property
    def plausible_range(self) -> tuple[float, float]:
        """Brightness temperatures (K) that the Earth can give."""
        return (150.0 if self.infrared else 90.0), 340.0


def _numbered(count: int) -> tuple[int, ...]:
    return tuple(range(1, count + 1))


# The 120 channels of the forward model's table, out of 8,461. The archive stores these and no others.
_IASI_CHANNELS = (
    104, 111, 116, 119, 122, 125, 128, 133, 138, 141, 146, 151, 154, 157, 163, 165, 167, 170, 173, 179,
    185, 189, 193, 199, 205, 210, 214, 219, 224, 230, 234, 239, 243, 246, 249, 254, 258, 262, 265, 272,
    275, 280, 286, 290, 294, 314, 320, 323, 327, 333, 337, 343, 347, 350, 356, 360, 364, 369, 375, 379,
    398, 401, 404, 407, 410, 416, 428, 432, 439, 445, 457, 668, 756, 867, 921, 1027, 1194, 1271, 2958, 2977,
    2988, 3029, 3036, 3049, 3053, 3058, 3064, 3087, 3098, 3136, 3168, 3175, 3178, 3207, 3244, 3248, 3252, 3281,
    3309, 3312, 3375, 3378, 3411, 3438, 3442, 3446, 3450, 3454, 3491, 3497, 3506, 3509, 3653, 3658, 3661,
    5368, 5397, 5401, 5405, 5455,
)  # fmt: skip

_AMSU_A_GIGAHERTZ = (23.8, 31.4, 50.3, 52.8, 53.596, 54.4, 54.94, 55.5, *[57.290344] * 6, 89.0)

AMSU_A = Instrument("amsu-a", _numbered(15), 30, 8.0, 0.2025, 10 / 3, 48.0, 570)
AMSU_B = Instrument("amsu-b", _numbered(5), 90, 8 / 3, 0.019, 1.1, 16.0, 574)
MHS = Instrument("mhs", _numbered(5), 90, 8 / 3, 0.019, 10 / 9, 16.0, 203)
HIRS = Instrument("hirs", _numbered(19), 56, 6.4, 0.1, 1.8, 20.0, 607, infrared=True)
ATMS = Instrument("atms", _numbered(22), 96, 8 / 3, 0.018, 1.11, 32.0, 621)
IASI = Instrument("iasi", _IASI_CHANNELS, 120, 8.0, 8 / 37, 10 / 3, 12.0, 221, infrared=True, pixels_per_view=4)
INSTRUMENTS = {instrument.name: instrument for instrument in (AMSU_A, AMSU_B, MHS, HIRS, ATMS, IASI)}


@dataclass(frozen=True)
class Platform:
    name: str
    wmo_code: int  # common code table C-5
    eps_code: str
    noaa_code: int | None  # spacecraft identifier of NOAA level 1b
    sensors: dict[str, str]  # instrument -> name of its coefficient set; the infrared ones come first
    altitude: float  # km
    equator_crossing: float  # nominal local solar time of the ascending node, h

    @property
    def instruments(self) -> list[Instrument]:
        return [INSTRUMENTS[name] for name in self.sensors]

    def __hash__(self) -> int:
        return self.wmo_code


def _klm(key: str) -> dict[str, str]:
    return {"hirs": f"hirs3_{key}", "amsu-a": f"amsua_{key}", "amsu-b": f"amsub_{key}"}


def _later(key: str) -> dict[str, str]:
    return {"hirs": f"hirs4_{key}", "amsu-a": f"amsua_{key}", "mhs": f"mhs_{key}"}


_METOP_C = {"iasi": "iasi", "amsu-a": "amsua_metop-c", "mhs": "mhs_metop-c"}

# The three ATMS flight models share their passbands, so one coefficient set serves them.
PLATFORMS = {
    platform.name: platform
    for platform in (
        Platform("NOAA-15", 206, "N15", 4, _klm("n15"), 807, 19.5),
        Platform("NOAA-16", 207, "N16", 2, _klm("n16"), 849, 14.0),
        Platform("NOAA-17", 208, "N17", 6, _klm("n17"), 810, 22.0),
        Platform("NOAA-18", 209, "N18", 7, _later("n18"), 854, 14.0),
        Platform("NOAA-19", 223, "N19", 8, _later("n19"), 856, 13.7),
        Platform("Metop-A", 4, "M02", 12, {"iasi": "iasi"} | _later("metop-a"), 827, 21.5),
        Platform("Metop-B", 3, "M01", 11, {"iasi": "iasi"} | _later("metop-b"), 827, 21.5),
        Platform("Metop-C", 5, "M03", 13, _METOP_C, 827, 21.5),
        Platform("Suomi-NPP", 224, "NPP", None, {"atms": "atms_npp"}, 833, 13.4),
        Platform("NOAA-20", 225, "N20", None, {"atms": "atms_npp"}, 833, 13.4),
        Platform("NOAA-21", 226, "N21", None, {"atms": "atms_npp"}, 833, 13.4),
    )
}


def _spelling(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


def _find(kind: str, name: str, known: list[str]) -> str:
    for candidate in known:
        if _spelling(candidate) == _spelling(name):
            return candidate
    raise L2dbError(f"unknown {kind} {name!r}: choose from {', '.join(known)}")


def platform_named(name: str) -> Platform:
    """The platform, in any letter case and with or without its hyphen."""
    return PLATFORMS[_find("platform", name, list(PLATFORMS))]


def instrument_named(name: str) -> Instrument:
    return INSTRUMENTS[_find("instrument", name, list(INSTRUMENTS))]


@cache
def channel_constants(platform: Platform, instrument: Instrument) -> list[list[float]]:
    """Wavenumbers (cm-1), and the offsets and slopes of the band correction, as level 1 radiances use them.

    AMSU-A's are nominal; the file holds those of CRTM's sensor descriptions.
    """
    if instrument == AMSU_A:
        return [[frequency / 29.9792458 for frequency in _AMSU_A_GIGAHERTZ], [0.0] * 15, [1.0] * 15]
    return json.loads((Path(__file__).parent / "data" / "channels.json").read_text())[platform.sensors[instrument.name]]


def iasi_wavenumber(channel: Any) -> Any:
    return 644.75 + 0.25 * channel


def platform_with(attribute: str, code: object, instrument: Instrument) -> Platform:
    """The platform that a file names by one of its codes."""
    for platform in PLATFORMS.values():
        if getattr(platform, attribute) == code:
            if instrument.name not in platform.sensors:
                raise UnreadableError(f"{platform.name} has no {instrument.name}")
            return platform
    raise UnreadableError(f"unknown satellite {code}")
