"""What IASI adds on the reference cases, and a simulated orbit of it through `l2db run`."""

import numpy as np
from cases import lone_fovs
from forward_model import reference
from harness import figure, rms

from l2db.ingest.catalogue import platform_named
from l2db.ingest.catalogue.instruments import AMSU_A, IASI, MHS
from l2db.retrieval import atmosphere
from l2db.retrieval.channels import channel_set
from l2db.retrieval.guess.samples import radiances_of
from l2db.retrieval.inverse import elements
from l2db.retrieval.inversion import invert
from l2db.retrieval.settings import LEVELS, Science
from l2db.simulation.weather import Weather

DRAWS = 5  # of the noise
# The instruments, and the AMSU-A channels, that are left out.
EXPERIMENTS: dict[str, tuple[tuple, tuple[int, ...]]] = {
    "Microwave alone": ((IASI,), ()),
    "IASI with the microwave": ((), ()),
    "The same, without AMSU-A 7": ((), (7,)),
    "The same, without AMSU-A 3, 7 and 8": ((), (3, 7, 8)),
    "IASI alone": ((AMSU_A, MHS), ()),
    "Microwave alone, without AMSU-A 7": ((IASI,), (7,)),
    "Microwave alone, without AMSU-A 3, 7 and 8": ((IASI,), (3, 7, 8)),
}


def skill(experiment: str) -> tuple[float, float, float]:
    """RMS errors of temperature (850-100 hPa) and ln q (850-300 hPa), and the usable share."""
    cases, platform, science, levels = reference("cases"), platform_named("Metop-B"), Science(), np.array(LEVELS)
    channels = channel_set(platform, IASI, float(cases["co2"].mean()))
    rows = np.tile(np.arange(len(cases["co2"])), DRAWS)
    values = np.hstack(
        [reference(platform.coefficients[each.name])["brightness_temperature"] for each in channels.instruments]
    )[rows]
    values += channels.noise(science, values) * np.random.default_rng(0).normal(size=values.shape)
    instruments, dead = EXPERIMENTS[experiment]
    for instrument in instruments:
        values[:, channels.slices[instrument]] = np.nan
    values[:, [channels.slices[AMSU_A].start + channel - 1 for channel in dead]] = np.nan
    land = cases["is_sea"][rows] == 0
    elevation = land * np.maximum(-atmosphere.SCALE_HEIGHT * np.log(cases["surface_pressure"][rows] / 1013.25), 0)
    # The cases have no places, so each is put where the zonal mean of the surface air is about as warm.
    latitude = np.interp(cases["skin_temperature"][rows], [250, 273, 290, 300], [80, 60, 38, 15])
    found = invert(channels, lone_fovs(values, cases["zenith_angle"][rows], land, elevation, latitude), science)
    temperature, log_humidity = (
        atmosphere.to_levels(each, cases["pressure"], levels)[rows]
        for each in (cases["temperature"], np.log(cases["specific_humidity"]))
    )
    above = (levels < cases["surface_pressure"][rows, None]) & (levels <= 850)
    return (
        rms(found.temperature - temperature, above & (levels >= 100)),
        rms(np.log(found.specific_humidity) - log_humidity, above & (levels >= 300)),
        float(np.isfinite(found.skin_temperature).mean()),
    )


def cloud_top_errors(count: int = 1000) -> np.ndarray:
    """Of simulated clouds over the Pacific, from 220 to 600 hPa and with amounts from 0.3 to 1, hPa."""
    channels, random, science = (
        channel_set(platform_named("Metop-C"), IASI, 400.0),
        np.random.default_rng(0),
        Science(),
    )
    latitude = random.uniform(-55, 15, count)
    states, elevation = Weather(2).at(latitude, random.uniform(-130, -100, count))
    top = random.uniform(220, 600, count)
    states[:, elements.CLOUD_AMOUNT], states[:, elements.LOG_CLOUD_PRESSURE] = (
        random.uniform(0.3, 1, count),
        np.log(top),
    )
    values = radiances_of(channels, states, 1.0, elevation)
    values += channels.noise(science, values) * random.normal(size=values.shape)
    return invert(channels, lone_fovs(values, 0, 0, elevation, latitude), science).cloud_top_pressure - top


def main() -> None:
    missed = cloud_top_errors()
    figure("Cloud top: RMS error", rms(missed), "hPa", 50)
    figure("Cloud top: within 50 hPa", 100 * float((np.abs(missed) < 50).mean()), "%")
    for experiment in EXPERIMENTS:
        temperature, humidity, usable = skill(experiment)
        figure(f"{experiment}: temperature", temperature, "K")
        figure(f"{experiment}: ln q ({usable:.0%} usable)", humidity)


if __name__ == "__main__":
    main()
