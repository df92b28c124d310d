"""A simulated pass of AWS in the archive: storage, late data, views, pictures and biases."""

import json
from dataclasses import replace

import numpy as np
import psycopg
import pytest
from harness import rms

from l2db.database.connection import Database
from l2db.ingest.catalogue import instrument_named, platform_named
from l2db.ingest.catalogue.newer_instruments import MWR
from l2db.ingest.swath import HORN_GEOMETRY
from l2db.ingest.times import SECOND, to_datetime
from l2db.queries import bulk
from l2db.queries.pictures.swaths import field_named, latest_fovs
from l2db.queries.selection import Selection
from l2db.settings import Learning
from l2db.simulation.mwr_netcdf import write_mwr
from l2db.simulation.orbit import blank_pass
from l2db.simulation.writers import write_grib
from l2db.store.line_rows import read_lines
from l2db.tuning.overpasses import Pairing, differences
from support.horns import AWS, EDGE, HORN_OF, assert_satpy_agrees, pass_over, ripples, write
from support.passes import WEATHER, read_swath, temperature_errors
from support.running import run, settings_file

START = EDGE - 12 * SECOND
TWIN = """
[[platform]]
name = "ST01"
wmo_code = 998
eps_code = "ST1"
launched = 2025-01-01
altitude = 597
equator_crossing = 22.5
coefficients = { mwr = "mwr_aws" }
"""
WISP = """
[[instrument]]
name = "wisp"
kind = "microwave-temperature"
wmo_code = 1998
eps_grid_code = 200
grid_rank = 2
positions = 40
scan_period = 3.0
step_time = 0.011
step_angle = 2.0
footprint = 30
horns = [{ channels = [4, 8] }, { channels = [6], offset = [2.0, -3.0] }]
channels = [
  { number = 4, frequency = 52.8, offsets = [], bandwidth = 400, polarisation = "QH", beam = 2.2, noise = 0.3 },
  { number = 6, frequency = 89.0, offsets = [], bandwidth = 400, polarisation = "QH", beam = 2.2, noise = 0.3 },
  { number = 8, frequency = 54.4, offsets = [], bandwidth = 400, polarisation = "QH", beam = 2.2, noise = 0.3 },
]
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("aws")
    run("simulate", folder, "--platform", "AWS", "--start", to_datetime(START), "--minutes", 0.5, "--seed", 1)
    (path,) = folder.iterdir()
    assert_satpy_agrees(path)
    return path


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """Few soundings are enough."""
    return settings_file(tmp_path_factory.mktemp("settings"), "[mapping]\nbox = [3, 3]")


@pytest.fixture(scope="module")
def at_once(new_archive, path, config):
    made = new_archive()
    made.run("run", path, config)
    return made


def test_soundings_lie_at_the_first_horns_places_with_all_channels(at_once, config, tmp_path):
    assert at_once.rows("SELECT DISTINCT grid, instruments, cardinality(brightness_temperature) FROM soundings") == [
        ("mwr", "mwr", 19)
    ]
    at_first = (
        "soundings JOIN horn_observations USING (platform, time, scan_position, latitude, longitude) WHERE horn = 1"
    )
    assert at_once.count(at_first) == at_once.count() > 400
    assert rms(temperature_errors(at_once.api.profiles())) < 1.71
    for name in ("gts.bufr", "eps.nat", "profiles.csv"):
        at_once.run("export", tmp_path / name, config)


def test_overlapping_files_in_any_order_and_a_level_1c_copy_give_one_archive(archive, at_once, path, config, tmp_path):
    swath = read_swath(path)
    archive.run("run", write(tmp_path / "late.nc", swath[12:]), config)
    archive.run("run", write(tmp_path / "1c.nc", swath[:14], level_1c=True), config)
    assert archive.contents()[0] != at_once.contents()[0]
    archive.run("run", write(tmp_path / "early.nc", swath[:16], sterna=True), config)
    assert archive.contents() == at_once.contents()
    query = "SELECT latitude, zenith_angle FROM horn_observations ORDER BY time, horn"
    assert archive.rows(query) == at_once.rows(query)


def test_the_view_and_the_map_put_each_channel_where_it_was_seen(at_once, path):
    swath = read_swath(path)
    with psycopg.connect(at_once.url) as connection:
        for number, horn in enumerate(swath.by_horn()):
            columns = ", ".join(HORN_GEOMETRY.values())
            query = f"SELECT {columns}, brightness_temperature FROM l2db.horn_observations WHERE horn = %(horn)s"
            found = bulk.fetch(connection, f"{query} ORDER BY time", {"horn": number + 1})
            for name in HORN_GEOMETRY.values():
                np.testing.assert_allclose(found[name], getattr(horn, name).ravel(), atol=2e-5)
            own = np.where(number == HORN_OF, swath.brightness_temperature, np.nan).reshape(-1, 19)
            np.testing.assert_allclose(found["brightness_temperature"], own, atol=0.0051)
        drawn = latest_fovs(connection, Selection(), field_named(connection, "mwr:12", 500))
    drawn = drawn[np.argsort(drawn.time)]
    np.testing.assert_allclose(drawn.latitude, swath.of_horn(2).latitude.ravel(), atol=1e-9)
    np.testing.assert_allclose(drawn.value, swath.brightness_temperature[..., 11].ravel(), atol=0.0051)


def test_inspect_shows_what_each_horn_received_of_the_place(at_once, path):
    swath = read_swath(path)
    shown = json.loads(at_once.run("inspect", "--json", f"--near={swath.latitude[6, 72]},{swath.longitude[6, 72]}").out)
    third, sounding = swath.of_horn(2), shown["sounding"]
    nearest = np.hypot(third.latitude - sounding["latitude"], third.longitude - sounding["longitude"]).argmin()
    received = swath.brightness_temperature.reshape(-1, 19)[nearest]
    assert shown["observations"][0]["brightness_temperature"][9:15] == pytest.approx(received[9:15], abs=0.0051)


def test_other_instruments_store_no_horns_and_have_one_in_the_view(clean_run):
    assert not clean_run.count(f"l2db_store.scan_line WHERE num_nonnulls({', '.join(HORN_GEOMETRY)}) > 0")
    same = "SELECT time, latitude, zenith_angle, brightness_temperature FROM {} WHERE instrument = 'hirs' ORDER BY 1"
    assert clean_run.rows(same.format("horn_observations")) == clean_run.rows(same.format("observations"))


def test_horns_may_be_declared_late_but_not_changed(new_archive, at_once):
    archive = new_archive(at_once)
    archive.rows("UPDATE l2db_store.instrument SET channel_horns[9] = 1 WHERE name = 'mwr'")
    assert "other horns" in archive.run("process", status=1).err
    archive.rows("UPDATE l2db_store.instrument SET channel_horns = array_fill(1, '{19}') WHERE name = 'mwr'")
    emptied = ", ".join(f"{name} = NULL" for name in HORN_GEOMETRY)
    archive.rows(f"UPDATE l2db_store.scan_line SET {emptied} WHERE time < %s", [to_datetime(EDGE)])
    archive.run("process")
    with Database(archive.url).engine() as engine, engine.connect() as connection:
        lines = read_lines(connection, AWS, MWR, START, 2 * EDGE)
    assert ((lines.of_horn(2).latitude == lines.latitude).all(axis=1) == (lines.time < EDGE)).all()


def test_a_scan_bias_is_learned_at_each_horns_own_positions(archive, path, tmp_path):
    """Two archives differ only by a slope across the scan, so their estimates differ by it too."""
    swath, slope = read_swath(path), np.linspace(-4, 4, MWR.positions)
    forecast = write_grib(tmp_path / "forecast", WEATHER.forecast(EDGE, error=0, step=3))
    config = settings_file(tmp_path, "[bias]\nfewest_matches = 100")
    archive.run("ingest", path, forecast)
    archive.run("bias", "learn", config)
    swath.brightness_temperature[..., 9:] += slope[:, None]
    archive.run("ingest", "--replace", write(tmp_path / "biased.nc", swath))
    archive.run("bias", "learn", config)
    before, after = (
        np.reshape(scan, (-1, 19)) for (scan,) in archive.rows("SELECT scan FROM bias_estimates ORDER BY id")
    )
    error = (after - before - slope[:, None])[10:-15]
    assert rms(error[:, 9:]) < 0.118


def test_overpasses_pair_each_horn_by_its_own_places(archive, tmp_path, monkeypatch):
    (tmp_path / "catalogue.toml").write_text(TWIN)
    monkeypatch.setenv("L2DB_CATALOGUE", str(tmp_path / "catalogue.toml"))
    swath = pass_over(ripples, 24)
    # The twin sees the same places a minute later, and its third horn at three scan positions further on.
    twin = replace(swath.copy(), platform=platform_named("ST01"), time=swath.time + 60 * SECOND)
    for name in HORN_GEOMETRY:
        getattr(twin, name)[:, 3:, 1] = getattr(swath, name)[:, :-3, 1]
    twin.brightness_temperature[:, 3:, 9:15] = swath.brightness_temperature[:, :-3, 9:15]
    twin.brightness_temperature += 1
    archive.run("ingest", write(tmp_path / "aws.nc", swath), write(tmp_path / "twin.nc", twin))
    period = to_datetime(START), to_datetime(EDGE + 300 * SECOND)
    with Database(archive.url).engine() as engine, engine.connect() as connection:
        pairs = differences(connection, Pairing(twin.platform, AWS, MWR), *period, Learning(overpass_zenith_angle=2))
    assert np.isfinite(pairs).sum(axis=0).min() > 50
    assert pairs[np.isfinite(pairs)] == pytest.approx(1, abs=0.011)


def test_a_user_can_declare_horns(archive, tmp_path, monkeypatch):
    (tmp_path / "catalogue.toml").write_text(TWIN.replace("mwr =", "wisp =") + WISP)
    monkeypatch.setenv("L2DB_CATALOGUE", str(tmp_path / "catalogue.toml"))
    swath = blank_pass(platform_named("ST01"), instrument_named("wisp"), EDGE, 9)
    swath.brightness_temperature[:] = 240, 250, 260
    archive.run("ingest", write_mwr(tmp_path / "wisp.nc", swath))
    assert archive.rows("""SELECT horn, latitude, brightness_temperature FROM horn_observations
        WHERE scan_position = 1 ORDER BY time, horn LIMIT 2""") == [
        (1, pytest.approx(swath.latitude[0, 0], abs=1e-4), [240, None, 260]),
        (2, pytest.approx(swath.horn_latitude[0, 0, 0], abs=1e-4), [None, 250, None]),
    ]
    assert abs(swath.latitude[0, 0] - swath.horn_latitude[0, 0, 0]) > 0.1
