"""The errors that a grid states, against fields whose truth is known."""

from datetime import date, timedelta
from functools import cache

import numpy as np
import pytest
from harness import rms

from l2db.ingest.catalogue import instrument_named, platform_named
from l2db.ingest.times import HOUR
from l2db.queries.climate import layers
from l2db.queries.climate.equal_area import COLUMNS, LATITUDE, LONGITUDE, ROWS, cell_of
from l2db.queries.climate.grid_files import read_grid, write_grid
from l2db.queries.climate.kriging import within_reach
from l2db.queries.climate.means import kriged, monthly_statistics
from l2db.queries.climate.overpasses import Sample, cell_means
from l2db.retrieval import atmosphere
from l2db.retrieval.inverse import elements
from l2db.retrieval.soundings import Soundings
from l2db.simulation.orbit import blank_pass
from l2db.simulation.weather import RandomFields
from support.passes import PRESSURE, START, WEATHER, write_pass
from support.running import settings_file, shows_progress

CENTRES = (LATITUDE.ravel(), LONGITUDE.ravel())
ORBIT = 6120  # s


def true_water(latitude, longitude):
    """Like precipitable water, it is twenty times as large and as rough in the tropics as at the poles."""
    weather = RandomFields([0], 1, (5.0, 80.0))(latitude, longitude)[:, 0]
    return (2 + 38 * np.cos(np.radians(latitude)) ** 4) * np.exp(0.2 * weather)


@cache
def track(seconds):
    swath = blank_pass(platform_named("NOAA-19"), instrument_named("amsu-a"), START, seconds)
    return swath.fov_time.ravel(), swath.latitude.ravel(), swath.longitude.ravel()


def overpass(seconds, number=0, change=0.0):
    """Soundings with errors of 5%, most of which neighbours and later overpasses share. The air changes by `change`."""
    time, *place = track(seconds)
    truth = true_water(*place)
    shared = RandomFields([1], 1, (20.0, 60.0))(*place)[:, 0]
    own = np.random.default_rng(number).normal(size=len(time))
    changed = change * RandomFields([2, number], 1, (20.0, 60.0))(*place)[:, 0]
    values = truth * (1 + 0.05 * (0.9 * shared + 0.44 * own) + changed)
    platform = np.full(len(time), str(number))
    return Sample(platform, time + number * HOUR, cell_of(*place), values[:, None], 0.05 * truth[:, None])


def at_nine_places(function, cells):
    """(place, cell, ...), spread evenly over each cell."""
    sine, offsets = np.sin(np.radians(CENTRES[0][cells])), (-1 / 3, 0, 1 / 3)
    latitudes = [np.degrees(np.arcsin(sine + each * 2 / ROWS)) for each in offsets]
    longitudes = [CENTRES[1][cells] + each * 360 / COLUMNS for each in offsets]
    return np.array([function(latitude, longitude) for latitude in latitudes for longitude in longitudes])


@cache
def true_cell_means():
    return at_nine_places(true_water, slice(None)).mean(axis=0)


@pytest.mark.parametrize(
    ("seconds", "passes", "change"),
    [
        pytest.param(ORBIT // 2, 1, 0, id="no cell is seen twice"),
        pytest.param(ORBIT + 900, 1, 0, id="a few cells are, near a pole"),
        pytest.param(ORBIT, 2, 0, id="two passes"),
        pytest.param(ORBIT, 8, 0, id="eight passes"),
        pytest.param(ORBIT, 2, 0.15, id="two passes of changing air"),
        pytest.param(ORBIT, 8, 0.15, id="eight passes of changing air"),
    ],
)
def test_seen_cells_are_no_worse_than_their_means_and_know_their_error(seconds, passes, change):
    means = cell_means([overpass(seconds, number, change) for number in range(passes)], 1)
    grid, _ = kriged(means)
    seen = means.overpasses[:, 0] > 0
    truth = np.where(seen, true_cell_means(), np.nan)
    real, stated = grid.mean[:, 0] - truth, grid.error[:, 0]
    assert rms(real) <= 1.0001 * rms(means.mean[:, 0] - truth)
    for zone in (np.abs(CENTRES[0]) < 30, np.abs(CENTRES[0]) > 30):
        assert rms(real[zone]) / rms(stated[zone & seen]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("seconds", "passes"), [(ORBIT // 2, 1), (ORBIT + 900, 1), (ORBIT, 2), (ORBIT, 8)])
def test_kriged_cells_beat_the_nearest_seen_one_and_know_their_error(seconds, passes):
    means = cell_means([overpass(seconds, number) for number in range(passes)], 1)
    grid, _ = kriged(means)
    filled, nearest = within_reach(np.flatnonzero(means.overpasses))
    unseen = means.overpasses[filled, 0] == 0
    filled, nearest = filled[unseen], nearest[unseen]
    truth = true_cell_means()[filled]
    real = grid.mean[filled, 0] - truth
    assert rms(real) < 0.95 * rms(means.mean[nearest, 0] - truth)
    assert rms(real) / rms(grid.error[filled, 0]) == pytest.approx(1, abs=0.25)


def test_a_month_keeps_the_error_that_its_days_share(tmp_path):
    paths = [tmp_path / f"{number}.nc" for number in range(3)]
    for number, path in enumerate(paths):
        grid, _ = kriged(cell_means([overpass(ORBIT // 2, number)], 1))
        for name, values in grid.arrays().items():
            setattr(grid, name, np.repeat(values, layers.FIELD_COUNT, axis=1))
        day = date(2024, 3, 1 + number)
        write_grid(path, "A day", day, day + timedelta(days=1), grid)
    month = monthly_statistics(paths)
    truth = np.where(month.count[:, 0] > 0, true_cell_means(), np.nan)
    stated = rms(month.error[np.isfinite(truth), 0])
    assert rms(month.mean[:, 0] - truth) / stated == pytest.approx(1, abs=0.15)
    assert rms(month.shared_error[np.isfinite(truth), 0]) < stated < rms(grid.error[np.isfinite(truth), 0])


@pytest.mark.parametrize("count", [1, 2, 40])
def test_a_few_cells_of_uniform_air_still_have_an_error(count):
    ones = np.ones((count, 1))
    grid, _ = kriged(
        cell_means([Sample(np.full(count, "a"), np.full(count, START), 30_000 + np.arange(count), 7 * ones, ones)], 1)
    )
    filled = np.isfinite(grid.mean)
    assert filled.sum() > count
    assert grid.mean[filled] == pytest.approx(7)
    assert grid.error[filled] == pytest.approx(1, abs=0.11)


def true_fields(latitude, longitude):
    states, elevation = WEATHER.at(latitude, longitude)
    ground, fine = elements.surface_pressure(states, elevation), WEATHER.basis.pressure
    temperature, humidity = (
        np.where(ground[:, None] >= PRESSURE, each, np.nan) for each in WEATHER.profiles(states, PRESSURE)
    )
    at_ground = [atmosphere.at_pressure(each, fine, ground) for each in WEATHER.profiles(states, fine)]
    truth = Soundings(
        temperature=temperature,
        specific_humidity=humidity,
        surface_pressure=ground,
        surface_air_temperature=at_ground[0],
        surface_specific_humidity=at_ground[1],
    )
    return layers.fields_of(truth, PRESSURE)


@pytest.mark.parametrize("errors", ["standard", "none"])
def test_every_product_of_a_retrieved_pass_knows_its_error(archive, tmp_path, errors):
    config = settings_file(tmp_path, f'[output]\nerrors = "{errors}"\n')
    # Short passes, far enough apart to see different air.
    for number in range(12):
        archive.run(
            config,
            "ingest",
            *write_pass(tmp_path / str(number), "NOAA-19", START + number * HOUR * 3 // 4, 32).values(),
        )
    archive.run(config, "process")
    shows_progress(archive.run, "grid", tmp_path, steps=10)
    grid = read_grid(tmp_path / "l2db-daily-2024-03-20.nc")
    seen = grid[grid.count[:, 0] > 0]
    truth = at_nine_places(true_fields, grid.count[:, 0] > 0).mean(axis=0)
    ratios = {name: rms(((seen.mean - truth) / seen.error)[:, planes]) for name, planes in layers.FIELDS.items()}
    # Precipitable water follows the ground, and no sounding shows the ground in the unseen part of a cell.
    assert 0.85 < ratios.pop("total_precipitable_water") < {"standard": 1.45, "none": 1.35}[errors]
    assert 0.75 < min(ratios.values()) <= max(ratios.values()) < {"standard": 1.15, "none": 1.35}[errors], ratios
