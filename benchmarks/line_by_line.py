"""The microwave line-by-line model: against CRTM, against the fast model that is fitted to it, and against pyrtlib."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from forward_model import AIR, reference
from harness import figure, l2db
from numpy.typing import NDArray

from l2db.ingest.catalogue import Band, Channel, Instrument, Platform, platform_named
from l2db.retrieval import atmosphere
from l2db.retrieval.forward.layout import Spectroscopy
from l2db.retrieval.forward.model import Atmospheres, Surface, brightness_temperatures, sea
from l2db.retrieval.forward.spectroscopy import REFERENCE_CO2, sensor_coefficients, spectroscopy
from l2db.retrieval.line_by_line import transfer
from l2db.retrieval.line_by_line.passbands import samples_of
from l2db.retrieval.training.forward_model import Table
from l2db.retrieval.training.microwave_sensor import path_of

WITH_CRTM = ("Metop-B", "NOAA-20")
WITHOUT_CRTM = ("Metop-SG-A1", "AWS", "FY-3D", "FY-3E", "Aqua")
LAND_EMISSIVITY = 0.95
PYRTLIB_CASES = slice(0, 100, 10)


def _rms(values: NDArray) -> NDArray:
    return np.sqrt(np.mean(values**2, axis=0))


def _model(platform: Platform, instrument: Instrument, folder: Path | None = None) -> Spectroscopy:
    return spectroscopy([sensor_coefficients(platform.coefficients[instrument.name], folder)], REFERENCE_CO2)


def _air(cases: Table) -> Atmospheres:
    return Atmospheres(*(cases[name] for name in AIR))


def errors_against_crtm(platform: Platform, instrument: Instrument, folder: Path) -> tuple[NDArray, NDArray]:
    """RMS by channel, of coefficients in that folder: of brightness temperature (K), and of the sea's emissivity."""
    cases, theirs = reference("cases"), reference(platform.coefficients[instrument.name])
    model = _model(platform, instrument, folder)
    found = brightness_temperatures(model, _air(cases), Surface(theirs["emissivity"], theirs["reflectivity"]))
    water = sea(model, cases["zenith_angle"], cases["skin_temperature"], cases["wind_speed"]).emissivity
    return _rms(found - theirs["brightness_temperature"]), _rms((water - theirs["emissivity"])[cases["is_sea"] == 1])


def windows_of(instrument: Instrument) -> NDArray:
    return np.array([channel.band is Band.WINDOW for channel in instrument.channels])


def errors_of_the_fit(platform: Platform, instrument: Instrument, cases: Table, folder: Path | None = None) -> NDArray:
    """(land or sea, channel) RMS in K, of the fast model less the line-by-line one. Both surfaces are specular."""
    model, skin = _model(platform, instrument, folder), cases["skin_temperature"]
    water = sea(model, cases["zenith_angle"], skin, cases["wind_speed"]).emissivity
    surfaces, path = np.stack([np.full_like(water, LAND_EMISSIVITY), water]), path_of(cases, cases["surface_pressure"])
    fast = [brightness_temperatures(model, _air(cases), Surface.specular(each)) for each in surfaces]
    exact = [
        transfer.brightness_temperature(channel, path, skin, surfaces[:, None, :, index])
        for index, channel in enumerate(platform.channels_of(instrument))
    ]
    return np.array([_rms(each) for each in fast - np.stack(exact, axis=-1)])


def by_pyrtlib(channels: tuple[Channel, ...], cases: Table, case: int) -> NDArray:
    """K by channel, at nadir over a black surface as warm as the air on it, with Rosenkranz's model of 2017."""
    from pyrtlib.tb_spectrum import TbCloudRTE

    ground = cases["surface_pressure"][case]
    pressure = np.append(cases["pressure"][cases["pressure"] < ground - 1], ground)
    temperature, humidity = (
        atmosphere.to_levels(cases[name][case], cases["pressure"], pressure)
        for name in ("temperature", "specific_humidity")
    )
    height = atmosphere.geopotential_height(temperature[None], humidity[None], pressure, ground[None], np.zeros(1))[0]
    height = height / (1000 - height / 6371)  # geometric, in km
    vapour = pressure * humidity / (atmosphere.MOLAR_MASS_RATIO + (1 - atmosphere.MOLAR_MASS_RATIO) * humidity)
    saturation = vapour / atmosphere.saturation_vapour_pressure(temperature)
    samples = [samples_of(channel) for channel in channels]
    frequency = np.concatenate([each.frequency for each in samples])
    with warnings.catch_warnings(action="ignore"):
        model = TbCloudRTE(height[::-1], pressure[::-1], temperature[::-1], saturation[::-1], frequency)
        model.init_absmdl("R17")
        temperatures = model.execute()["tbtotal"].to_numpy()
    parts = np.split(temperatures, np.cumsum([len(each.weight) for each in samples])[:-1])
    return np.array([each.weight @ part for each, part in zip(samples, parts, strict=True)])


def differences_from_pyrtlib(channels: tuple[Channel, ...]) -> NDArray:
    """(case, channel) K."""
    cases = {name: each if name == "pressure" else each[PYRTLIB_CASES] for name, each in reference("cases").items()}
    ground = cases["surface_pressure"]
    path = path_of(cases | {"zenith_angle": np.zeros(len(ground))}, ground)
    skin = atmosphere.at_pressure(cases["temperature"], cases["pressure"], ground)
    ours = np.column_stack([transfer.brightness_temperature(each, path, skin, np.ones(1)) for each in channels])
    return ours - [by_pyrtlib(channels, cases, case) for case in range(len(ground))]


def main() -> None:
    for platform in map(platform_named, WITH_CRTM):
        with tempfile.TemporaryDirectory() as folder:
            took = l2db("train", "sensor", platform.name, "--output", folder).seconds
            figure(f"l2db train sensor {platform.name}", took, "s", 300)
            for instrument in platform.microwave:
                errors, water = errors_against_crtm(platform, instrument, Path(folder))
                windows, title = windows_of(instrument), f"{instrument.name} less CRTM"
                figure(f"{title}: worst sounding channel", errors[~windows].max(), "K", 0.3)
                figure(f"{title}: worst window", errors[windows].max(), "K", 1.0)
                figure(f"{title}: sea emissivity, worst channel", water.max(), "", 0.005)
    for platform in map(platform_named, WITHOUT_CRTM):
        for instrument in platform.microwave:
            worst = errors_of_the_fit(platform, instrument, reference("cases")).max()
            figure(f"{instrument.name} on {platform.name}: fast less line by line, worst channel", worst, "K", 0.1)
    for platform in map(platform_named, WITHOUT_CRTM[:3]):
        instrument = platform.microwave[-1]
        print(f"{instrument.name}: line by line less pyrtlib; channel, GHz, mean and RMS in K")
        differences = differences_from_pyrtlib(instrument.channels)
        for channel, mean, spread in zip(instrument.channels, differences.mean(axis=0), _rms(differences), strict=True):
            place = " ± ".join(f"{each:g}" for each in (channel.frequency, *channel.offsets))
            print(f"{channel.number:4} {place:28} {mean:6.2f} {spread:6.2f}", flush=True)


if __name__ == "__main__":
    main()
