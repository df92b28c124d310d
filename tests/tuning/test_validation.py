import json

import numpy as np
import pytest
from harness import rms

from l2db.ingest.auxiliary import Sonde
from l2db.ingest.times import HOUR
from l2db.queries import validation
from l2db.simulation.writers import write_grib, write_igra
from support.passes import PRESSURE, START, WEATHER, at, temperature_errors


def table(archive, *arguments):
    rows = json.loads(archive.run("validate", "--format", "json", *arguments).out)
    return {(row["by"], row["class"], row["pressure"]): row for row in rows}


def test_sondes_drawn_from_the_truth_return_the_known_error(filled, tmp_path):
    soundings = filled.api.profiles(quality="usable").isel(sounding=slice(None, None, 9))
    places = list(zip(soundings["latitude"].values, soundings["longitude"].values, strict=True))
    sondes = [WEATHER.sonde(str(number), START + HOUR, *place) for number, place in enumerate(places)]
    strays = [WEATHER.sonde("late", START + 5 * HOUR, *places[0]), WEATHER.sonde("far", START, -40.0, 100.0)]
    filled.run("ingest", write_igra(tmp_path / "sondes", sondes + strays))
    found, known = table(filled, "--plot", tmp_path / "plot.png", "--by", "cloud"), temperature_errors(soundings)
    for pressure in (200.0, 500.0, 700.0):
        row, errors = found["all", "all", pressure], known[:, list(PRESSURE[PRESSURE >= 100]).index(pressure)]
        assert (row["temperature_bias"], row["temperature_rms"]) == pytest.approx(
            (np.nanmean(errors), rms(errors)), abs=0.02
        )
        assert row["temperature_count"] == len(places)
    for by in ("cloud", "surface", "platform"):
        assert sum(row["temperature_count"] for key, row in found.items() if key[::2] == (by, 500)) == len(places)
    assert {"sea", "land", "clear", "NOAA-19"} <= {key[1] for key in found}
    assert 0.05 < found["all", "all", None]["log_humidity_rms"] < 0.4
    assert (tmp_path / "plot.png").stat().st_size > 10_000
    assert "within 100 km and 0.5 hours" in filled.run("validate", "--hours", 0.5, status=1).err


def test_an_analysis_can_be_the_reference(filled, tmp_path):
    known = temperature_errors(filled.api.profiles(quality="usable"))[:, list(PRESSURE[PRESSURE >= 100]).index(500)]
    filled.run("ingest", write_grib(tmp_path / "analysis", WEATHER.forecast(at("2024-03-20T12:00"), error=0)))
    row = table(filled, "--against", "forecast")["all", "all", 500]
    assert (row["temperature_rms"], row["temperature_count"]) == (pytest.approx(rms(known), abs=0.05), len(known))


def test_a_sonde_is_not_interpolated_across_a_gap():
    found = validation.sonde_on_levels(
        np.array([100.0, 500, 700]), np.array([210.0, 250, 270]), np.array([50.0, 100, 300, 600, 850])
    )
    assert np.isnan(found).tolist() == [True, False, True, False, True]


@pytest.mark.parametrize("order", [1, -1])
def test_the_fuller_report_of_an_ascent_is_kept(archive, tmp_path, order):
    whole = WEATHER.sonde("1", START, 10.0, 20.0)
    part = Sonde("1", START, 10.0, 20.0, whole.pressure[-5:], whole.temperature[-5:], whole.specific_humidity[-5:])
    archive.run("ingest", *[write_igra(tmp_path / "whole", [whole]), write_igra(tmp_path / "part", [part])][::order])
    assert archive.rows("SELECT cardinality(pressure) FROM sondes") == [(len(whole.pressure),)]


def test_every_real_sonde_file_and_forecast_loads(shared, archive):
    output = archive.run("ingest", shared / "sondes", shared / "nwp")
    assert output.out.count(": stored: ") == 8
    assert archive.count("sondes") > 500
    assert archive.count("sondes WHERE cardinality(pressure) > 120") > 0
    assert not archive.count("sondes WHERE at_pressure(pressure, temperature, 500) NOT BETWEEN 215 AND 280")
