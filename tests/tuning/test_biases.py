import json

import numpy as np
import pytest
from harness import rms

from l2db.ingest import sphere
from l2db.ingest.catalogue import Band, platform_named
from l2db.ingest.catalogue.instruments import HIRS
from l2db.ingest.times import SECOND
from l2db.retrieval.channels import channel_set
from l2db.retrieval.training.bias import desroziers
from l2db.simulation import orbit
from l2db.simulation.writers import write_bufr, write_grib, write_igra
from support.passes import PACIFIC, START, WEATHER, at, swath_of, swaths_of, temperature_errors, write_all
from support.running import settings_file, shows_progress

BEGIN, SECONDS = PACIFIC - 200 * SECOND, 1500  # from 40 N to 47 S, over the sea
CHANNELS = channel_set(platform_named("NOAA-19"), HIRS, 420.0)


def with_biases(swaths):
    """An offset, a slope and a curve across the scan, and a term that follows the air's temperature at 200 hPa."""
    random = np.random.default_rng(1)
    for swath in swaths.values():
        count, across = len(swath.instrument.channels), np.linspace(-1, 1, swath.instrument.positions)[:, None]
        states, _ = WEATHER.at(swath.latitude.ravel(), swath.longitude.ravel())
        warmth = (
            WEATHER.profiles(states, np.array([100.0, 150, 200, 250, 300]))[0].mean(axis=1).reshape(len(swath), -1, 1)
            - 220
        )
        offset = random.uniform(1, 1.6, count) * random.choice([-1, 1], count)
        swath.brightness_temperature[:] += (
            offset + random.uniform(-0.6, 0.6, count) * across + random.uniform(-0.8, 0.8, count) * across**2
        )
        swath.brightness_temperature[:] += random.uniform(-0.08, 0.08, count) * warmth
    return swaths


@pytest.fixture(scope="module")
def forecast(tmp_path_factory):
    return write_grib(
        tmp_path_factory.mktemp("nwp") / "forecast", WEATHER.forecast(at("2024-03-20T12:00"), error=0.5, step=1.5)
    )


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """The retrieval does without the forecast, which would hide much of the harm that biases do."""
    return settings_file(tmp_path_factory.mktemp("settings"), "[guess]\nsource = 'regression'")


@pytest.fixture(scope="module")
def runs(new_archive, forecast, config, tmp_path_factory):
    archives = new_archive(), new_archive()
    for archive, change in zip(archives, (dict, with_biases), strict=True):
        paths = write_all(tmp_path_factory.mktemp("pass"), change(swaths_of(start=BEGIN, seconds=SECONDS)))
        archive.run("run", forecast, *paths.values(), config)
    return archives


def radiances(archive):
    return np.stack(archive.api.soundings(["brightness_temperature"], grid="hirs")["brightness_temperature"])


def error(archive):
    return rms(temperature_errors(archive.api.profiles(grid="hirs")))


def test_biases_are_recovered_and_take_effect_only_once_adopted(new_archive, runs, config):
    unbiased, biased = runs[0], new_archive(runs[1])
    assert rms(radiances(biased) - radiances(unbiased)) > 1
    assert error(biased) > 1.15 * error(unbiased)
    assert "Made estimates 1 2 3" in shows_progress(biased.run, "bias", "learn", config).out
    assert biased.run("reprocess", config).out.startswith("0 windows")
    biased.run("bias", "adopt", 1, 2, 3)
    biased.run("reprocess", config)
    assert rms((radiances(biased) - radiances(unbiased))[:, CHANNELS.in_band(Band.TEMPERATURE)]) < 0.15
    assert error(biased) < 1.1 * error(unbiased)
    assert biased.rows("SELECT DISTINCT bias_estimates FROM soundings JOIN configurations USING (configuration)") == [
        ([1, 2, 3],)
    ]
    assert [each["instrument"] for each in json.loads(biased.run("bias", "list", "--format", "json").out)] == [
        "amsu-a",
        "hirs",
        "mhs",
    ]
    covariance = np.array(biased.value("SELECT error_covariance FROM bias_estimates WHERE id = 1"), float)
    assert np.sqrt(covariance[4, 4]) == pytest.approx(0.25, rel=0.25)
    biased.run("bias", "withdraw", 1, 2, 3)
    biased.run("process", config)
    assert biased.contents()[0] == runs[1].contents()[0]


def test_drift_and_a_newly_noisy_channel_raise_events(new_archive, runs, config, tmp_path):
    archive, swath = new_archive(runs[0]), swath_of("amsu-a", start=BEGIN, seconds=SECONDS)
    archive.run("bias", "learn", config, "--adopt", "--valid-from", "2024-03-21", "--valid-to", "2024-04-01")
    assert (
        archive.count("backlog"),
        archive.count("events WHERE severity <> 'info' AND kind NOT LIKE 'degrad%%'"),
    ) == (0, 0)
    swath.brightness_temperature[..., 5] += 0.8
    swath.brightness_temperature[..., 4] += np.random.default_rng(0).normal(0, 1, swath.latitude.shape)
    archive.run("ingest", write_bufr(tmp_path / "newer", swath))
    archive.run("bias", "learn", config)
    raised = archive.rows(
        "SELECT kind, split_part(message, ':', 1) FROM events WHERE kind IN ('bias_drift', 'noisy_channel') ORDER BY 1"
    )
    assert raised == [("bias_drift", "NOAA-19 amsu-a channel 6"), ("noisy_channel", "NOAA-19 amsu-a channel 5")]


def test_biases_from_sondes(archive, tmp_path):
    swath = swath_of("amsu-a", start=BEGIN, seconds=SECONDS)
    swath.brightness_temperature[..., 6] += 1.5
    places = [(line, 7 * line % 30) for line in range(0, len(swath), 2)]
    sondes = [
        WEATHER.sonde(str(each[0]), swath.time[each[0]], swath.latitude[each], swath.longitude[each]) for each in places
    ]
    archive.run("ingest", write_bufr(tmp_path / "amsu", swath), write_igra(tmp_path / "sondes", sondes))
    assert "hirs has 0 matches" in archive.run("bias", "learn", "--against", "sondes").err
    assert archive.value("SELECT mean_bias[5:8] FROM bias_estimates") == pytest.approx([0, 0, 1.5, 0], abs=0.15)


@pytest.mark.parametrize(("size", "most_left"), [(2.0, 0.31), (0.0, 0.19)])
def test_with_no_forecast_the_scan_bias_is_learned_from_the_middle_of_the_swath(archive, tmp_path, size, most_left):
    """The bias is 0.84 K or nothing, and what is left is the weather's mean slope across these 30 short passes."""
    random, across = np.random.default_rng(1), np.linspace(-1, 1, 30)[:, None]
    bias = size * (random.uniform(-1, 1, 15) * across + random.uniform(-1, 1, 15) * across**2)
    for number in range(30):
        swath = swath_of("amsu-a", start=START + number * 1800 * SECOND + 60 * SECOND, seconds=120)
        swath.brightness_temperature[:] += bias
        write_bufr(tmp_path / str(number), swath)
    archive.run("ingest", tmp_path)
    assert "Made estimates 1." in shows_progress(archive.run, "bias", "learn").out
    ((reference, scan),) = archive.rows("SELECT reference, scan FROM bias_estimates")
    assert reference == "nadir"
    assert rms((np.array(scan) - bias)[:, 3:14]) < most_left


def test_too_few_matches_are_an_event_and_no_fit(filled, forecast):
    assert "near any forecast" in filled.run("bias", "learn", "--against", "forecast", status=1).err
    filled.run("ingest", forecast)
    assert "amsu-a has 360 matches of the 1000 needed" in filled.run("bias", "learn", status=None).err
    assert filled.count("bias_estimates WHERE instrument <> 'mhs'") == 0
    assert filled.count("events WHERE kind = 'too_few_matches'") >= 3
    assert "no bias estimate 99" in filled.run("bias", "adopt", 99, status=1).err


def test_desroziers_recovers_correlated_errors():
    random, truth, background = (
        np.random.default_rng(0),
        np.array([[0.25, 0.1], [0.1, 0.16]]),
        np.array([[1.0, 0.3], [0.3, 0.5]]),
    )
    innovations = random.multivariate_normal([0, 0], truth + background, 20_000)
    assert desroziers(innovations, innovations @ np.linalg.solve(truth + background, truth)) == pytest.approx(
        truth, abs=0.01
    )


def test_the_first_guess_is_fitted_to_an_archive_of_spectra_and_forecasts(archive, forecast, tmp_path):
    regression = "[inversion]\nmethod = 'regression'\n[guess]\nindicator_limits = [99, 99, 99]"
    swaths = swaths_of("Metop-C", at("2024-03-20T11:55"), 400)
    swaths["amsu-a"].brightness_temperature[..., 4:9] += 1.0
    archive.run("run", forecast, *write_all(tmp_path, swaths).values(), settings_file(tmp_path, regression))
    later = {"grid": "iasi", "start": "2024-03-20T12:00"}
    before = rms(temperature_errors(archive.api.profiles(**later)))
    shows_progress(
        archive.run,
        "train",
        "regression",
        "--platform",
        "Metop-C",
        "--grid",
        "iasi",
        "--end",
        "2024-03-20T12:00",
        "--output",
        tmp_path / "fit",
    )
    archive.run("reprocess", settings_file(tmp_path, f"coefficients = 'fit'\n{regression}"))
    assert rms(temperature_errors(archive.api.profiles(**later))) < 0.9 * before


def test_an_offset_between_two_platforms_is_recovered_from_their_overpasses(archive, tmp_path):
    mine, theirs, offset = platform_named("NOAA-19"), platform_named("Metop-B"), np.linspace(-1, 1.1, 15)
    times = START + 8 * SECOND * np.arange(140_000)
    apart = sphere.EARTH_RADIUS * np.linalg.norm(orbit.nadir(mine, times) - orbit.nadir(theirs, times), axis=1)
    meetings = times[1:-1][(apart[1:-1] < apart[:-2]) & (apart[1:-1] < apart[2:]) & (apart[1:-1] < 900)][:14]
    for number, time in enumerate(meetings):
        for platform in (mine, theirs):
            swath = swath_of("amsu-a", platform.name, int(time) - 160 * SECOND, 320)
            swath.brightness_temperature[:] += offset * (platform == mine)
            write_bufr(tmp_path / f"{number}-{platform.name}", swath)
    archive.run("ingest", tmp_path)
    output = shows_progress(
        archive.run, "bias", "overpasses", "--platform", "NOAA-19", "--reference", "Metop-B", "--adopt"
    )
    assert "hirs has 0 pairs" in output.err
    ((found, month, pairs),) = archive.rows(
        "SELECT mean_bias, (valid_from AT TIME ZONE 'UTC')::text, matches FROM bias_estimates"
    )
    assert (month, pairs > 50) == ("2024-03-01 00:00:00", True)
    assert found[3:12] == pytest.approx(offset[3:12], abs=0.2)
