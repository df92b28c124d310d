"""The channels that are inverted together, with their forward operator and their errors."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from l2db.ingest import planck
from l2db.ingest.catalogue import Band, Instrument, Kind, Platform
from l2db.ingest.catalogue.schema import GIGAHERTZ_PER_WAVENUMBER
from l2db.ingest.errors import L2dbError
from l2db.retrieval.files import Variables, locate
from l2db.retrieval.forward.spectroscopy import sensor_coefficients, spectroscopy
from l2db.retrieval.guess.climatology import Climatology, load_climatology
from l2db.retrieval.inverse.operator import Operator, make_operator
from l2db.retrieval.key_channels import Key, KeyTemperatures, joint_keys, key_temperatures
from l2db.retrieval.settings import Science

NOISE_TEMPERATURE = 280.0  # K, at which infrared noise is quoted
NARROW_BEAM = 0.75  # of the widest microwave beam
SHORT_WAVE = 2300.0  # cm-1: beyond it sunlight and cloud phase rule
FREQUENCY_TOLERANCE = 0.01  # between a declared channel and its coefficients, which are those of one flight model
RECORD_TOLERANCE = 1e-7  # a file that was trained from the declaration differs from it only by rounding


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """The channels of some instruments of a platform, one after the other, the infrared first."""

    platform: Platform
    coefficients: dict[Instrument, Variables]
    climatology: Climatology
    co2: float  # ppm
    folder: Path | None  # of the user's coefficients

    def __len__(self) -> int:
        return len(self.wavenumber)

    @property
    def instruments(self) -> tuple[Instrument, ...]:
        return tuple(self.coefficients)

    @cached_property
    def slices(self) -> dict[Instrument, slice]:
        edges = np.cumsum([0, *(len(instrument.channels) for instrument in self.instruments)])
        return {instrument: slice(*edges[index : index + 2]) for index, instrument in enumerate(self.instruments)}

    def by_channel(self, value_of: Callable[[Instrument], ArrayLike]) -> NDArray:
        """From a value for each instrument, or for each of its channels."""
        return np.concatenate([np.broadcast_to(value_of(each), len(each.channels)) for each in self.instruments])

    @cached_property
    def wavenumber(self) -> NDArray:
        """cm-1."""
        return self.by_channel(lambda each: self.coefficients[each]["wavenumber"])

    @cached_property
    def frequency(self) -> NDArray:
        """GHz."""
        return self.wavenumber * GIGAHERTZ_PER_WAVENUMBER

    @cached_property
    def infrared(self) -> NDArray:
        return self.by_channel(lambda each: each.infrared)

    @cached_property
    def short_wave(self) -> NDArray:
        return self.wavenumber > SHORT_WAVE

    @cached_property
    def _bands(self) -> NDArray:
        return self.by_channel(lambda each: [channel.band for channel in each.channels])

    def in_band(self, band: Band) -> NDArray:
        return self._bands == band

    def of_kind(self, kind: Kind) -> NDArray:
        return self.by_channel(lambda each: each.kind is kind)

    @cached_property
    def keys(self) -> dict[Key, int]:
        return joint_keys(self.instruments)

    def key_temperatures(self, temperatures: NDArray) -> KeyTemperatures:
        return key_temperatures(self.keys, temperatures)

    @cached_property
    def narrow(self) -> NDArray:
        """The channels that do not share the widest beam, and so may see another surface and other rain."""
        beam = self.by_channel(lambda each: [channel.beam for channel in each.channels])
        return self.infrared | (beam < NARROW_BEAM * beam[~self.infrared].max())

    @property
    def microwave(self) -> "ChannelSet":
        return channel_set(self.platform, None, self.co2, self.folder)

    @cached_property
    def operator(self) -> Operator:
        model = spectroscopy(list(self.coefficients.values()), self.co2)
        return make_operator(model, self.climatology.basis, self.wavenumber, self.narrow)

    def noise_growth(self, scene: NDArray) -> NDArray:
        """K at the scene's brightness temperature for each K at NOISE_TEMPERATURE, of an error fixed in radiance."""
        exponent = (planck.SECOND_RADIATION_CONSTANT * self.wavenumber).astype(np.float32)
        growth = np.exp(exponent * (1 / scene - 1 / NOISE_TEMPERATURE)) * (scene / NOISE_TEMPERATURE) ** 2
        return np.where(self.infrared, growth, 1)

    def noise(self, settings: Science, scene: NDArray) -> NDArray:
        """Of one FOV, in K at the scene's brightness temperature."""
        quoted = self.by_channel(lambda each: settings.instruments[each.name].noise or self.coefficients[each]["noise"])
        return quoted.astype(np.float32) * self.noise_growth(scene)

    def model_error(self, settings: Science) -> NDArray:
        return self.by_channel(
            lambda each: self.coefficients[each].get("model_error", settings.instruments[each.name].model_error)
        )

    def bias_allowance(self, settings: Science) -> NDArray:
        return self.by_channel(lambda each: settings.instruments[each.name].bias_allowance)


def training_record(platform: Platform, instrument: Instrument) -> dict[str, tuple[str, NDArray]]:
    """What a file of `train sensor` depends on, beside its frequencies. Each array comes with its dimensions."""
    channels = platform.channels_of(instrument)
    return {
        "trained_offsets": ("channel offset", np.array([(*each.offsets, 0.0, 0.0)[:2] for each in channels])),
        "trained_bandwidth": ("channel", np.array([each.bandwidth for each in channels], float)),
        "trained_polarisation": ("channel", np.array([each.polarisation == "QV" for each in channels], np.int8)),
        "trained_altitude": ("", np.array(platform.altitude, float)),
    }


def _mismatch(file: Variables, platform: Platform, instrument: Instrument) -> str | None:
    """How the file differs from the declaration. One with no training record can be held only to its frequencies."""
    channels, record = platform.channels_of(instrument), training_record(platform, instrument)
    if len(file["wavenumber"]) != len(channels):
        return f"is not for the {len(channels)} channels that {instrument.name} declares"
    recorded = record.keys() <= file.keys()
    tolerance = RECORD_TOLERANCE if recorded else FREQUENCY_TOLERANCE
    agrees = {"frequency": np.isclose(file["wavenumber"], [each.wavenumber for each in channels], tolerance)}
    if recorded:
        for name, (_, declared) in record.items():
            agrees[name.removeprefix("trained_")] = np.isclose(file[name], declared, tolerance)
        if not agrees.pop("altitude"):
            trained = float(file["trained_altitude"])
            return f"was made for an altitude of {trained:g} km, and {platform.name} declares {platform.altitude:g} km"
    for what, by_channel in agrees.items():
        if not by_channel.all():
            number = channels[np.argwhere(~by_channel)[0, 0]].number
            return f"was not made for the {what} that channel {number} of {instrument.name} declares"
    return None


def _remedy(platform: Platform, instrument: Instrument, folder: Path | None) -> str:
    command = "l2db train forward-model TABLES" if instrument.infrared else f"l2db train sensor {platform.name}"
    if folder:
        return f"run `{command} --output {shlex.quote(str(folder))}`"
    return f"run `{command}`, and name the folder that it writes in the setting `coefficients`"


def coefficients_of(platform: Platform, instrument: Instrument, folder: Path | None) -> Variables:
    """They must be for the channels that the instrument declares."""
    sensor = platform.coefficients[instrument.name]
    if not locate(f"{sensor}.nc", folder).exists():
        raise L2dbError(f"there is no {sensor}.nc: {_remedy(platform, instrument, folder)}")
    file = sensor_coefficients(sensor, folder)
    if mismatch := _mismatch(file, platform, instrument):
        raise L2dbError(f"{file.path} {mismatch}: {_remedy(platform, instrument, folder)}")
    return file


@lru_cache(maxsize=8)
def channel_set(platform: Platform, infrared: Instrument | None, co2: float, folder: Path | None = None) -> ChannelSet:
    """The platform's microwave instruments, with that infrared one."""
    instruments = (infrared, *platform.microwave) if infrared else platform.microwave
    coefficients = {each: coefficients_of(platform, each, folder) for each in instruments}
    return ChannelSet(platform, coefficients, load_climatology(folder), co2, folder)
