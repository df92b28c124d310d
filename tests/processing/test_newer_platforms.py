"""The platforms whose coefficients come from the line-by-line model, from file to product."""

import json

import numpy as np
import pytest
import xarray
from harness import rms

import l2db
from l2db.ingest.catalogue import platform_named
from l2db.ingest.times import HOUR
from l2db.simulation.writers import write_grib
from support.passes import WEATHER, at, over_tropical_sea, swaths_of, temperature_errors, write_all
from support.running import settings_file

LATER = at("2025-11-20")


@pytest.mark.parametrize(("name", "worst"), [("Metop-SG-A1", 1.0), ("FY-3D", 1.32), ("FY-3F", 1.33), ("Aqua", 0.86)])
def test_a_simulated_pass_reaches_queries_pictures_and_products(archive, tmp_path, name, worst):
    platform, start = platform_named(name), "2005-11-20T12:00" if name == "Aqua" else "2025-11-20T12:00"
    grid = platform.microwave[0].name
    archive.run("simulate", tmp_path / "pass", "--platform", name, "--start", start, "--minutes", 0.4, "--seed", 1)
    archive.run("run", tmp_path / "pass")

    rows = json.loads(archive.run("query", "--platform", name, "--grid", grid, "--format", "json").out)
    assert len(rows) == archive.count(f"observations WHERE instrument = '{grid}'") > 0
    assert np.mean([row["quality"] == "good" for row in rows]) > 0.95
    archive.run("plot", "map", "--field", f"{platform.microwave[-1].name}:15", tmp_path / "map.png")
    for product in ("product.nc", "product.nat", "product.bufr"):
        assert f"{archive.count():,} soundings" in archive.run("export", tmp_path / product).out
    with xarray.open_dataset(tmp_path / "product.nc") as product:
        assert rms(temperature_errors(product)) < worst
    eps = l2db.read_eps(tmp_path / "product.nat")
    assert (eps.SPACECRAFT_ID, set(eps["grid"].values)) == (platform.eps_code, {grid})


def test_a_late_humidity_sounder_is_joined_as_if_it_had_come_in_time(new_archive, tmp_path):
    files = write_all(tmp_path, swaths_of("FY-3F", LATER, 24))
    in_time, late = new_archive(), new_archive()
    in_time.run("run", *files.values())
    late.run("run", files["mwts-3"])
    assert late.count("soundings WHERE 'mhs_missing' = ANY(reasons)") == late.count() > 0
    late.run("run", files["mwhs-2"])
    assert late.contents() == in_time.contents()


def test_a_bias_of_mws_is_learned_and_taken_out(archive, tmp_path):
    start = over_tropical_sea("Metop-SG-A1")
    swaths = swaths_of("Metop-SG-A1", start, 60)
    true = swaths["mws"].brightness_temperature[..., 8].mean()
    swaths["mws"].brightness_temperature[..., 8] += 1.5
    hour = start // (3 * HOUR) * 3 * HOUR
    fields = [each for time in (hour, hour + 3 * HOUR) for each in WEATHER.forecast(time, error=0.1, step=3.0)]
    config = settings_file(tmp_path, "[guess]\nsource = 'regression'")
    archive.run("run", write_grib(tmp_path / "forecast", fields), *write_all(tmp_path, swaths).values(), config)
    assert "Made estimate" in archive.run("bias", "learn", config).out
    archive.run("bias", "adopt", 1)
    archive.run("reprocess", config)
    assert archive.value("SELECT avg(brightness_temperature[9]) FROM soundings") == pytest.approx(true, abs=0.15)


def test_real_aqua_radiances_fit_the_line_by_line_coefficients(shared, archive):
    archive.run("run", shared.parent / "cases" / "level1" / "amsu_55.bufr")
    usable = archive.api.soundings(["residual"], quality="usable")
    assert len(usable) == 277
    assert rms(np.stack(usable["residual"])) < 0.96  # K, with no bias correction
