"""What people type after `l2db export`, and what it tells them."""

import io
import sys
from contextlib import closing

import pandas as pd
import psycopg
import pytest
import xarray as xr

from l2db.cli import main
from l2db.queries.products.choices import BufrOptions, Cut
from l2db.queries.products.export import Observer, export
from l2db.queries.selection import Selection
from support.running import run, settings_file

STANDARD = [10, 20, 30, 50, 70, 100, 150, 200, 250, 300, 400, 500, 700, 850, 925, 1000]
FEW = ("--every-fov", "20", "--every-line", "5")


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("--start 2012-11-02 12:00", "--start 2012-11-02T12:00"),
        ("--end 2012-11-02 06:30:00Z", "with T"),
        ("--start 2012-11-02 12Z", "with T"),
        ("--start 2012-11-02 1200", "with T"),
        ("--start 2012-11-02T12:00 UTC", "in quotes"),
        ("--start 2012-11-02T12:00 +01:00", "in quotes"),
        ("--start 2012-11-02 2012-11-03", "--end 2012-11-03"),
        ("--levels 850, 500", "--levels 850,500"),
        ("--near=48,16 16.36E", "commas and no spaces"),
        ("--near=48,16 --radius 50 km", "without their units"),
        ("--platform NOAA-19 Metop-B", "--platform NOAA-19,Metop-B"),
        ("--quality good degraded", "--quality good,degraded"),
        ("--parameters temperature humidity", "--parameters temperature,humidity"),
    ],
)
def test_a_stray_word_is_not_taken_for_the_file(typed, advice):
    assert advice in run("export", *typed.split(), status=1).err
    assert advice in run("export", "out.nc", *typed.split(), status=2).err


def test_stray_times_are_named_though_they_leave_an_empty_period():
    assert (
        "with T" in run("export", "--start", "2012-11-02", "12:00", "--end", "2012-11-02", "14:00", "a", status=1).err
    )


def test_two_files_are_refused():
    assert "one FILE" in run("export", "a.nc", "b.nc", status=2).err


@pytest.mark.parametrize("name", ["./12:00", "2024032012", "2024-03-20", "NOAA-19"])
def test_names_that_scripts_make_are_still_files(clean_run, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    assert not clean_run.run("export", name, "--start", "2024-03-20", "--platform", "NOAA-19", *FEW).err
    assert (tmp_path / name).read_bytes().startswith(b"BUFR")


def test_the_format_overrides_the_name_and_an_unknown_ending_is_remarked_on(clean_run, tmp_path):
    clean_run.run("export", path := tmp_path / "out.csv", "--format", "bufr", *FEW)
    assert path.read_bytes().startswith(b"BUFR")
    assert "this is BUFR" in clean_run.run("export", tmp_path / "out.xlsx", *FEW).err


@pytest.mark.parametrize("form", ["csv", "geojson", "bufr", "parquet"])
def test_standard_output_gets_the_file_and_nothing_else(clean_run, tmp_path, monkeypatch, capsysbinary, form):
    monkeypatch.setenv("L2DB_URL", clean_run.url)
    run("export", path := tmp_path / "out", "--format", form, *FEW)
    with pytest.raises(SystemExit, match="0"):
        main(["export", "-", "--format", form, *FEW])
    assert capsysbinary.readouterr().out == path.read_bytes()
    for target in ("-", tmp_path / "none"):
        assert not run("export", target, "--format", form, "--platform", "Metop-B", status=1).out
    assert list(tmp_path.iterdir()) == [path]


def test_a_terminal_gets_text_only(clean_run, monkeypatch, capsys):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stdout", terminal)
    monkeypatch.setenv("L2DB_URL", clean_run.url)
    for form, status in {"netcdf": "1", "csv": "0"}.items():
        with pytest.raises(SystemExit, match=status):
            main(["export", "-", "--format", form, *FEW])
    assert "netcdf is binary" in capsys.readouterr().err
    assert terminal.getvalue().startswith("platform,")


def test_progress_is_the_share_of_the_thinned_soundings(clean_run, tmp_path):
    shares = []
    with closing(psycopg.connect(clean_run.url)) as connection:
        choices = Selection(), Cut(every_fov=9), BufrOptions(), Observer(progress=shares.append)
        export(connection, tmp_path / "out.csv", "csv", *choices)
    assert shares == [1]


def test_the_standard_levels_have_a_name_in_options_and_in_jobs_of_every_format(filled, tmp_path):
    filled.run("export", path := tmp_path / "out.nc", "--levels", "Standard,600", *FEW)
    assert xr.load_dataset(path, engine="h5netcdf")["pressure"].values.tolist() == sorted([*STANDARD, 600])
    job = "[exports.{0}]\nfolder = '{0}'\nformat = '{0}'\nlevels = 'standard'\nevery_fov = 20\nevery_line = 5\n"
    forms = {"csv": ".csv", "geojson": ".geojson", "parquet": ".parquet", "sharppy": ".txt"}
    config = settings_file(tmp_path, "".join(map(job.format, forms)))
    filled.run(config, "export", *(f"--job={form}" for form in forms))
    assert {form: next((tmp_path / form).iterdir()).suffix for form in forms} == forms
    table = pd.read_csv(next((tmp_path / "csv").iterdir()))
    assert list(table.filter(regex=r"^temperature_\d")) == [f"temperature_{level}" for level in STANDARD]
    assert len(list((tmp_path / "sharppy").iterdir())) == (table["quality"] != "rejected").sum()
    wrong = settings_file(tmp_path, "[exports.a]\nfolder = 'a'\nlevels = 'usual'")
    assert 'exports.a.levels: give pressures in hPa, or "standard"' in run(wrong, "config", status=1).err


def test_an_export_that_cuts_soundings_to_the_levels_of_the_latest_says_so(filled, tmp_path):
    filled.rows(
        """INSERT INTO l2db_store.configuration SELECT (jsonb_populate_record(c, '{"id": 1, "pressure": [100, 500]}')).*
        FROM l2db_store.configuration AS c LIMIT 1"""
    )
    filled.rows(
        """UPDATE l2db_store.sounding SET configuration = 1, temperature = '{210, 250}', packed_temperature = NULL
        WHERE time = (SELECT max(time) FROM soundings)"""
    )
    path, said = (
        tmp_path / "out.csv",
        "839 of the soundings had levels that the latest one lacks, and had to be cut to 2",
    )
    assert said in filled.run("export", path, "--parameters", "temperature").err
    assert not filled.run("export", path, "--parameters", "temperature", "--levels", 500).err
    assert not filled.run("export", path, "--parameters", "skin_temperature").err
    config = settings_file(tmp_path, "[exports.a]\nfolder = 'a'\nparameters = ['temperature']\nformat = 'csv'")
    assert said in filled.run(config, "export", "--job=a").err
    assert said in filled.value("SELECT message FROM events WHERE kind = 'export_written'")


def test_a_name_of_packed_text_is_refused(clean_run, tmp_path):
    assert "does not compress" in clean_run.run("export", tmp_path / "x.csv.gz", status=1).err
    assert not list(tmp_path.iterdir())
