"""AVHRR in the archive: it gives the same soundings however it arrives, and goes when level 1 goes."""

import json

import pytest

from l2db.ingest.times import HOUR, SECOND
from l2db.simulation.writers import write_grib
from support.avhrr import aapp_bytes, klm_bytes, part, scene_of
from support.passes import START, WEATHER, write_pass

BEGIN = START + 32 * SECOND  # so that the lines lie on both sides of a window's edge
MASKED = "soundings WHERE 'avhrr_mask_used' = ANY(flags)"
LINES = "l2db_store.avhrr_line"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, scene = tmp_path_factory.mktemp("avhrr"), scene_of(start=BEGIN, seconds=16)
    made = {"sounders": folder / "sounders"}
    write_pass(made["sounders"], "NOAA-19", BEGIN, 16)
    made["forecast"] = write_grib(folder / "forecast", WEATHER.forecast(START // HOUR * HOUR, step=5))
    for name, data in {
        "whole": aapp_bytes(scene),
        "early": aapp_bytes(part(scene, slice(55))),
        "late": aapp_bytes(part(scene, slice(44, None))),
        "gac": klm_bytes(scene, gac=True),
    }.items():
        made[name] = folder / name
        made[name].write_bytes(data)
    return made


@pytest.fixture(scope="module")
def at_once(new_archive, files):
    made = new_archive()
    output = made.run("run", files["sounders"], files["forecast"], files["whole"])
    assert "32 lines of NOAA-19 avhrr, 32 new" in output.out + output.err
    return made


def test_soundings_have_the_statistics_and_status_names_the_instrument(at_once):
    complete = "avhrr_temperature_4 > 200 AND avhrr_deviation >= 0 AND imager_cloud_fraction BETWEEN 0 AND 1"
    assert at_once.count(MASKED) == at_once.count(f"{MASKED} AND {complete}") > 100
    assert at_once.count(f"{MASKED} AND abs(avhrr_temperature_4 - brightness_temperature[8]) > 8") < 5
    assert "amsu-a, avhrr, hirs, mhs" in at_once.run("status", status=None).out
    assert "avhrr" in json.loads(at_once.run("status", "--format", "json", status=None).out)["instruments"]


@pytest.mark.parametrize(
    "order", [("late", "early", "sounders", "forecast", "gac"), ("sounders", "forecast", "gac", "early", "whole")]
)
def test_order_cuts_and_copies_make_no_difference(at_once, archive, files, order):
    for name in order:
        archive.run("run", files[name])
    assert archive.contents() == at_once.contents()


def test_a_copy_changes_nothing(new_archive, at_once, files):
    archive = new_archive(at_once)
    output = archive.run("ingest", files["late"])
    assert "duplicate" in output.out + output.err
    assert not archive.count("backlog")
    archive.run("ingest", "--replace", files["gac"])
    assert archive.count("backlog") == 2


def test_it_is_pruned_with_level_1_and_its_soundings_are_not_worsened(new_archive, at_once, files):
    archive = new_archive(at_once)
    archive.run("prune", "--level1-before", "2024-03-21")
    assert not archive.count(LINES)
    archive.run("run", files["sounders"])
    assert archive.count(MASKED) == at_once.count(MASKED)
    archive.run("run", files["whole"])
    assert archive.contents() == at_once.contents()


def test_a_newer_reader_takes_back_what_an_older_one_stored(new_archive, at_once, files):
    archive = new_archive(at_once)
    archive.rows("UPDATE l2db_store.dump SET reader_version = 1 WHERE 'avhrr' = ANY(instruments)")
    archive.rows(f"UPDATE {LINES} SET merit = 9999, digest = 0")
    archive.run("ingest", files["whole"])
    assert (archive.count(LINES), archive.count(f"{LINES} WHERE digest = 0")) == (32, 0)


def test_simulate_writes_it_only_for_a_platform_that_has_it(archive, tmp_path):
    options = "simulate", tmp_path, "--minutes", 0.2, "--instruments", "AVHRR", "--platform"
    assert "NOAA-20 has no avhrr" in archive.run(*options, "NOAA-20", status=1).err
    archive.run(*options, "Metop-C")
    archive.run("run", tmp_path)
    assert archive.rows("SELECT instruments, formats, lines FROM dumps") == [(["avhrr"], ["EPS native"], 24)]
