"""The fast model against the reference calculations, and its speed."""

import time

import numpy as np
from harness import DATA, figure
from numpy.typing import NDArray

from l2db.ingest.catalogue import all_platforms
from l2db.retrieval.files import Variables
from l2db.retrieval.forward.layout import Spectroscopy
from l2db.retrieval.forward.model import Atmospheres, Surface, brightness_temperatures, sea, with_jacobians
from l2db.retrieval.forward.spectroscopy import sensor_coefficients, spectroscopy

SENSORS = sorted(
    sensor
    for sensor in {sensor for platform in all_platforms() for sensor in platform.coefficients.values()}
    if "to a table" in sensor_coefficients(sensor).source
)
AIR = ("temperature", "specific_humidity", "ozone", "surface_pressure", "skin_temperature", "zenith_angle")


def reference(name: str) -> Variables:
    return Variables(DATA / "radiative-transfer" / f"reference-{name}.nc")


def problem(*sensors: str, co2: float = 383.0) -> tuple[Spectroscopy, Atmospheres, Surface]:
    cases = reference("cases")
    model = spectroscopy([sensor_coefficients(sensor) for sensor in sensors], co2)
    surface = (np.hstack([reference(sensor)[name] for sensor in sensors]) for name in ("emissivity", "reflectivity"))
    return model, Atmospheres(*(cases[name] for name in AIR)), Surface(*surface)


def errors(sensor: str) -> NDArray:
    """RMS by channel, K."""
    co2 = reference("cases")["co2"][:, None]
    low, high = (brightness_temperatures(*problem(sensor, co2=each)) for each in (co2.min(), co2.max()))
    difference = low + (co2 - co2.min()) / np.ptp(co2) * (high - low) - reference(sensor)["brightness_temperature"]
    return np.sqrt(np.mean(difference**2, axis=0))


def limits(sensor: str) -> NDArray:
    at_23_gigahertz = np.abs(sensor_coefficients(sensor)["wavenumber"] - 0.794) < 0.01
    return np.where(at_23_gigahertz, 0.25, 0.15 if sensor == "iasi" else 0.1)


def sea_errors(sensor: str) -> NDArray:
    cases = reference("cases")
    found = sea(problem(sensor)[0], cases["zenith_angle"], cases["skin_temperature"], cases["wind_speed"]).emissivity
    return np.sqrt(np.mean((found - reference(sensor)["emissivity"])[cases["is_sea"] == 1] ** 2, axis=0))


def main() -> None:
    for sensor in SENSORS:
        found, allowed = errors(sensor), limits(sensor)
        for limit in np.unique(allowed):
            figure(
                f"{sensor}: {'23.8 GHz' if limit == 0.25 else 'worst channel'}",
                found[allowed == limit].max(),
                "K",
                limit,
            )
    figure("Sea emissivity, worst channel", max(sea_errors(sensor).max() for sensor in SENSORS), "", 0.005)
    # A hundred profiles at a time, so that their Jacobians stay in the cache as they do in the solver.
    arguments, times = problem("hirs4_metop-b", "amsua_metop-b", "mhs_metop-b"), []
    for _ in range(100):
        began = time.perf_counter()
        with_jacobians(*arguments)
        times.append((time.perf_counter() - began) / len(arguments[1].temperature))
    figure("With Jacobians on 101 levels, 39 channels, one core", 1e6 * float(np.median(times)), "µs", 70)


if __name__ == "__main__":
    main()
