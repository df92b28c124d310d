import line_by_line as benchmark
import numpy as np
import pytest
import sounders

from l2db.ingest.catalogue import Channel, platform_named
from l2db.ingest.catalogue.instruments import AMSU_A, ATMS
from l2db.ingest.catalogue.newer_instruments import MWHS_2, MWR, MWS
from l2db.retrieval import atmosphere
from l2db.retrieval.channels import channel_set
from l2db.retrieval.files import Variables
from l2db.retrieval.forward.spectroscopy import sensor_coefficients
from l2db.retrieval.guess.classes import uniform_geometry
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.operator import linearise
from l2db.retrieval.line_by_line import absorption, passbands, transfer
from l2db.retrieval.observation_errors import drift_variance
from l2db.retrieval.training import microwave_sensor
from l2db.retrieval.training.microwave_sensor import path_of, train_sensor, training_cases
from l2db.retrieval.training.sea_surface import Sea, seen_by
from support.passes import WEATHER
from support.running import run

DECIBELS_PER_NEPER = 4.342945


def air_at(dry_pressure, temperature, vapour_density):
    return absorption.Air(*np.broadcast_arrays(dry_pressure, vapour_density * temperature / 216.7, temperature))


@pytest.fixture(scope="module")
def cases():
    """Not those that were trained on."""
    drawn = training_cases(40, seed=7)
    ground = np.linspace(900, 1040, 40)
    skin = atmosphere.at_pressure(drawn["temperature"], drawn["pressure"], ground)
    return drawn | {"surface_pressure": ground, "skin_temperature": skin}


def test_absorption_agrees_with_the_check_values_of_the_itu(shared):
    table = np.loadtxt(shared / "radiative-transfer" / "absorption" / "check-values.csv", delimiter=",", skiprows=1)
    frequency, *state, dry, wet = table.T
    air = air_at(*state)
    oxygen = absorption.oxygen_lines(frequency, air) + absorption.dry_continuum(frequency, air)
    assert DECIBELS_PER_NEPER * oxygen == pytest.approx(dry, rel=0.001)
    # The continuum of water vapour is another.
    assert DECIBELS_PER_NEPER * (absorption.absorption(frequency, air) - oxygen) == pytest.approx(wet, rel=0.12)


def test_the_lines_stand_where_they_should_and_as_high():
    frequency = np.arange(19.0, 335.0, 0.05)
    found = DECIBELS_PER_NEPER * absorption.absorption(frequency, air_at(np.array([1013.0]), 288.0, 7.5))
    peaks = np.flatnonzero((found[1:-1] > found[:-2]) & (found[1:-1] > found[2:])) + 1
    assert frequency[peaks] == pytest.approx([22.5, 60.8, 118.8, 183.4, 325.3], abs=0.5)
    assert found[peaks] == pytest.approx([0.195, 15.2, 1.95, 28.0, 38.0], rel=0.06)


@pytest.mark.parametrize("channel", [MWR.channels[3], MWS.channels[15], MWHS_2.channels[1], MWR.channels[18]])
def test_a_few_frequencies_do_the_work_of_many(cases, channel, monkeypatch):
    arguments = channel, path_of(cases, cases["surface_pressure"]), cases["skin_temperature"], np.array([0.7])
    few = transfer.brightness_temperature(*arguments)
    monkeypatch.setattr(passbands, "GAUSS_POINTS", 12)
    assert 0 < np.abs(few - transfer.brightness_temperature(*arguments)).max() < 0.01


def test_four_passbands_lie_about_the_centre():
    edges = passbands.passbands(Channel(1, 57.0, (0.3, 0.05), 20, "QH", 1.0, 1.0))
    assert np.ravel(edges) == pytest.approx([56.64, 56.66, 56.74, 56.76, 57.24, 57.26, 57.34, 57.36])


def test_an_isothermal_world_is_seen_at_its_temperature_and_a_mirror_in_a_vacuum_shows_space(cases):
    path = path_of(cases | {"temperature": np.full((40, 101), 255.0)}, 1000.0)
    for channel in (MWS.channels[0], MWR.channels[18]):
        assert transfer.brightness_temperature(channel, path, np.array(255.0), np.ones(1)) == pytest.approx(
            255, abs=1e-3
        )
    vacuum = path._replace(length=0 * path.length)
    seen = transfer.brightness_temperature(MWS.channels[0], vacuum, np.array(255.0), np.zeros(1))
    assert seen == pytest.approx(2.7255, abs=1e-3)


@pytest.mark.parametrize("name", benchmark.WITHOUT_CRTM)
def test_the_packaged_fast_models_follow_it(cases, name):
    platform = platform_named(name)
    for instrument in platform.microwave:
        assert benchmark.errors_of_the_fit(platform, instrument, cases).max() < 0.1


@pytest.mark.parametrize(
    ("name", "instrument", "sounding", "window"),
    [("Metop-B", "amsu-a", 0.185, 0.42), ("Metop-B", "mhs", 0.14, 0.14), ("NOAA-20", "atms", 0.185, 0.42)],
)
def test_coefficients_from_a_declaration_agree_with_crtm(
    shared, tmp_path, monkeypatch, name, instrument, sounding, window
):
    monkeypatch.setattr(microwave_sensor, "CASES", 400)
    platform = platform_named(name)
    (instrument,) = (each for each in platform.microwave if each.name == instrument)
    written = Variables(train_sensor(platform, instrument, tmp_path, lambda _: None))
    errors, sea = benchmark.errors_against_crtm(platform, instrument, tmp_path)
    windows = benchmark.windows_of(instrument)
    assert errors[~windows].max() < sounding
    assert errors[windows].max() < window
    assert sea.max() < 0.0008
    assert ("antenna_earth" in written) == (instrument is not ATMS)


def test_the_sea_is_as_in_the_packaged_sensors_and_its_polarisation_turns_with_the_scan():
    sea = Sea(np.array([0.0, 30.0, 55.0]), np.full(3, 290.0), np.full(3, 7.0))
    vertical, horizontal = (seen_by(each, 833, sea, np.full(3, 0.8))[0] for each in (ATMS.channels[0], MWS.channels[0]))
    packaged = benchmark.sea(channel_set(platform_named("NOAA-20"), None, 400.0).operator.model, *sea)
    assert vertical == pytest.approx(packaged.emissivity[:, 0], abs=0.002)
    assert vertical[0] == pytest.approx(horizontal[0], abs=0.002)
    assert horizontal[2] > vertical[2] - 0.05
    assert vertical[1] > horizontal[1] + 0.02


def test_fy_3e_has_its_tenth_channel_at_166_gigahertz():
    frequencies = [channel_set(platform_named(name), None, 400.0).frequency[-6] for name in ("FY-3D", "FY-3E")]
    assert frequencies == pytest.approx([150, 166])


def test_the_emissivity_at_229_gigahertz_counts_as_unknown_only_where_land_shows():
    channels = channel_set(platform_named("Metop-SG-A1"), None, 400.0)
    states, _ = WEATHER.at(np.array([-80.0, 0.0, -50.0]), np.array([100.0, 20.0, -100.0]))
    states[:, elements.SOLID_SHARES] = [[1], [1], [0]]
    jacobian = linearise(channels.operator, uniform_geometry(channels, 1.0, np.zeros(3)), states)[1]
    error = np.sqrt(drift_variance(channels, jacobian))
    assert not error[:, :-1].any()
    assert error[0, -1] > 2
    assert error[1, -1] < 0.05
    assert error[2, -1] == 0


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("hirs", "hirs is an infrared instrument"),
        ("amsu-a", "name one of the platforms"),
        ("Nimbus", "unknown platform"),
    ],
)
def test_what_cannot_be_trained_is_refused(tmp_path, name, complaint):
    assert complaint in run("train", "sensor", name, "--output", tmp_path, status=1).err
    assert not list(tmp_path.iterdir())


def test_aqua_s_own_coefficients_can_stand_beside_those_from_a_table():
    ours, tabled = sensor_coefficients("amsua_aqua"), sensor_coefficients("amsua_n19")
    assert np.array_equal(ours["reference"], tabled["reference"])
    assert tuple(ours["channel"]) == AMSU_A.channel_numbers


def test_the_platforms_side_by_side_on_real_sondes(shared):
    cases = sounders.cases_of(sounders.held_out_ascents(), raining=False)
    found = {name: sounders.scores(platform_named(name), cases) for name in sounders.PLATFORMS}
    worst = {"NOAA-20": 1.45, "Metop-SG-A1": 1.45, "AWS": 1.75, "FY-3D": 1.75, "FY-3E": 1.45, "Aqua": 1.5}
    for name, each in found.items():
        assert each["usable"] >= 95
        assert each["temperature"] < worst[name]
        assert 0.87 < each["ratio"] < 1.1
        assert 1.0 < each["humidity_ratio"] < 1.3
    assert found["Metop-SG-A1"]["temperature"] < 1.01 * found["NOAA-20"]["temperature"]
