"""The channels that are inverted together, with their forward operator and their errors."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import planck
from l2db.ingest.catalogue import INSTRUMENTS, Instrument, Platform
from l2db.retrieval.files import Variables
from l2db.retrieval.forward.spectroscopy import GIGAHERTZ_PER_WAVENUMBER, sensor_coefficients, spectroscopy
from l2db.retrieval.guess.climatology import Climatology, load_climatology
from l2db.retrieval.inverse.operator import Operator, make_operator
from l2db.retrieval.settings import Science

NOISE_TEMPERATURE = 280.0  # K, at which infrared noise is quoted
NARROW_BEAM = 25.0  # km
SHORT_WAVE = 2300.0  # cm-1: beyond it sunlight and cloud phase rule

# The channel that plays each part in the tests, named by frequency (GHz) or wavelength (micrometres).
ROLES = {
    "amsu-a": {"23": 1, "31": 2, "50": 3, "52": 4, "53": 5, "54": 6, "89": 15},
    "amsu-b": {"89 narrow": 1, "150": 2, "183": 5},
    "mhs": {"89 narrow": 1, "150": 2, "183": 5},
    "atms": {"23": 1, "31": 2, "50": 3, "52": 5, "53": 6, "54": 7, "89": 16, "89 narrow": 16, "150": 17, "183": 18},
    "hirs": {"11": 8, "12": 10, "4.0": 18, "3.7": 19},
    "iasi": {"11": 1027, "12": 756},
}


def by_role(instrument: Instrument, values: NDArray) -> dict[str, NDArray]:
    return {role: values[..., instrument.channels.index(number)] for role, number in ROLES[instrument.name].items()}


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """The channels of some instruments of a platform, one after the other, the infrared first."""

    platform: Platform
    instruments: tuple[Instrument, ...]
    sensors: tuple[Variables, ...]
    climatology: Climatology
    co2: float
    folder: Path | None

    def __len__(self) -> int:
        return len(self.wavenumber)

    @cached_property
    def slices(self) -> dict[Instrument, slice]:
        edges = np.cumsum([0, *(len(instrument.channels) for instrument in self.instruments)])
        return {instrument: slice(*edges[index : index + 2]) for index, instrument in enumerate(self.instruments)}

    def each(self, values: list) -> NDArray:
        """By channel, from a value or an array for each instrument."""
        pairs = zip(values, self.instruments, strict=True)
        return np.concatenate([np.broadcast_to(value, len(instrument.channels)) for value, instrument in pairs])

    @cached_property
    def wavenumber(self) -> NDArray:
        return self.each([sensor["wavenumber"] for sensor in self.sensors])

    @cached_property
    def frequency(self) -> NDArray:
        return self.wavenumber * GIGAHERTZ_PER_WAVENUMBER

    @cached_property
    def infrared(self) -> NDArray:
        return self.each([instrument.infrared for instrument in self.instruments])

    @cached_property
    def sounds_temperature(self) -> NDArray:
        """The channels in the oxygen band and in the two carbon dioxide bands."""
        oxygen = (self.frequency > 52) & (self.frequency < 60)
        wavenumber = self.wavenumber
        return oxygen | (wavenumber > 640) & (wavenumber < 760) | (wavenumber > 2180) & (wavenumber < SHORT_WAVE)

    @cached_property
    def roles(self) -> dict[str, int]:
        parts = (by_role(instrument, np.arange(len(self))[part]) for instrument, part in self.slices.items())
        return {role: int(index) for part in parts for role, index in part.items()}

    @cached_property
    def operator(self) -> Operator:
        narrow = self.each([instrument.footprint < NARROW_BEAM for instrument in self.instruments])
        return make_operator(spectroscopy(self.sensors, self.co2), self.climatology.basis, self.wavenumber, narrow)

    def growth(self, scene: NDArray) -> NDArray:
        """K at the scene's brightness temperature for each K at NOISE_TEMPERATURE, of an error fixed in radiance."""
        exponent = (planck.SECOND_RADIATION_CONSTANT * self.wavenumber).astype(np.float32)
        growth = np.exp(exponent * (1 / scene - 1 / NOISE_TEMPERATURE)) * (scene / NOISE_TEMPERATURE) ** 2
        return np.where(self.infrared, growth, 1)

    def noise(self, settings: Science, scene: NDArray) -> NDArray:
        """Of one view, in K at the scene's brightness temperature."""
        pairs = zip(self.instruments, self.sensors, strict=True)
        quoted = self.each([settings.instruments[each.name].noise or sensor["noise"] for each, sensor in pairs])
        return quoted.astype(np.float32) * self.growth(scene)

    def model_error(self, settings: Science) -> NDArray:
        pairs = zip(self.instruments, self.sensors, strict=True)
        return self.each(
            [sensor.get("model_error", settings.instruments[each.name].model_error) for each, sensor in pairs]
        )

    def bias_allowance(self, settings: Science) -> NDArray:
        return self.each([settings.instruments[instrument.name].bias_allowance for instrument in self.instruments])


@lru_cache(maxsize=8)
def channel_set(platform: Platform, infrared: str | None, co2: float, folder: Path | None = None) -> ChannelSet:
    """The platform's microwave instruments, with the named infrared one."""
    names = [name for name in platform.sensors if name == infrared or not INSTRUMENTS[name].infrared]
    sensors = tuple(sensor_coefficients(platform.sensors[name], folder) for name in names)
    instruments = tuple(INSTRUMENTS[name] for name in names)
    return ChannelSet(platform, instruments, sensors, load_climatology(folder), co2, folder)
