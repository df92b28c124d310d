"""Status, the investigation of one FOV, pictures and the report."""

import json
import re
import shutil
from html.parser import HTMLParser

import matplotlib.image
import numpy as np
import psycopg
import pytest

from l2db.ingest import sphere
from l2db.ingest.times import SECOND
from l2db.queries.pictures.globe import raster_for
from l2db.queries.pictures.swaths import MappedFovs, field_named, painted
from support.passes import START, swath_of, write_pass
from support.running import settings_file


def test_status_in_three_forms(filled, tmp_path):
    filled.run("run", write_pass(tmp_path, "NOAA-19", START + 400 * SECOND, 24)["amsu-a"])
    (platform,) = json.loads(filled.run("status", "--format", "json").out)["platforms"]
    assert (platform["platform"], platform["gaps"], platform["backlog"]) == ("NOAA-19", 1, 0)
    assert platform["latest"].startswith("2024-03-20T12:36:2")
    assert platform["gap_seconds"] == pytest.approx(305, abs=8)
    assert platform["latency_seconds"] == pytest.approx(platform["age_seconds"], abs=3600)
    assert (sum(platform["soundings"].values()), platform["reasons"]["hirs_missing"]) == (930, 90)
    assert "hirs_missing 10%" in filled.run("status").out
    lines = filled.run("status", "--format", "prometheus").out.splitlines()
    assert 'l2db_reasons{platform="NOAA-19",reason="hirs_missing"} 90' in lines
    assert all(
        re.fullmatch(r'# (HELP|TYPE) l2db_\w+ .+|l2db_\w+(\{(\w+="[\w-]+",?)+\})? [-\d.e+]+', line) for line in lines
    )


def test_the_exit_status_is_a_health_check(archive, pass_files, tmp_path):
    archive.run("ingest", pass_files["amsu-a"])
    archive.run("status")
    archive.rows("UPDATE l2db_store.pending_window SET marked_at = now() - interval '2 hours'")
    assert "waited 120 minutes" in archive.run("status", status=1).out
    archive.run("process")
    archive.run("status")
    assert (
        "no sounding from the last"
        in archive.run("status", settings_file(tmp_path, "[health]\nmax_silence_minutes = 180"), status=1).out
    )


def test_the_severity_of_an_event_can_be_set(archive, pass_files, tmp_path):
    archive.run(
        "run",
        pass_files["amsu-a"],
        settings_file(tmp_path, "[events]\ndump_stored = 'ignore'\ndegradation_began = 'error'"),
    )
    assert archive.rows("SELECT DISTINCT kind, severity FROM events") == [("degradation_began", "error")]


def test_an_investigation_runs_from_radiances_to_residuals(clean_run):
    latitude, longitude, residual = clean_run.rows(
        "SELECT latitude, longitude, residual FROM soundings WHERE quality = 'good' ORDER BY time OFFSET 99"
    )[0]
    found = json.loads(clean_run.run("inspect", f"--near={latitude},{longitude}", "--json").out)
    assert found["sounding"]["residual"] == residual
    assert {each["instrument"]: each["distance_km"] < 1e-3 for each in found["observations"]} == {
        "amsu-a": False,
        "hirs": True,
        "mhs": False,
    }
    assert len(found["dumps"]) == 3
    assert re.search(
        rf"^mhs +5 +[\d.]+ +[\d.]+ +{residual[-1]:g}$",
        clean_run.run("inspect", f"--near={latitude},{longitude}").out,
        re.MULTILINE,
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ["map"],
        ["map", "--field", "MHS:3"],
        ["map", "--field", "land", "--projection", "global"],
        ["map", "--field", "quality", "--projection", "north"],
        ["map", "--field", "surface_type"],
        ["profile", "--near=39,11"],
        ["section", "--scan-position", 20],
    ],
    ids=lambda each: " ".join(map(str, each)),
)
def test_a_picture_has_colour_in_it(clean_run, tmp_path, arguments):
    clean_run.run("plot", arguments[0], path := tmp_path / "picture.png", *arguments[1:])
    assert (np.ptp(matplotlib.image.imread(path)[..., :3], axis=-1) > 0.2).mean() > 0.004


@pytest.mark.parametrize("projection", ["auto", "global", "north"])
def test_a_swath_over_the_pole_is_painted_where_it_lies(projection):
    swath = swath_of("amsu-a", start=START + 760 * SECOND)
    fovs = MappedFovs(
        platform=np.full(360, "NOAA-19"),
        grid=np.full(360, "amsu-a"),
        time=swath.fov_time.ravel(),
        latitude=swath.latitude.ravel(),
        longitude=swath.longitude.ravel(),
        zenith_angle=swath.zenith_angle.ravel(),
        value=np.arange(360.0),
    )
    raster = raster_for(fovs.latitude, fovs.longitude, projection)
    index = painted(raster, fovs)
    pixels = sphere.unit_vectors(raster.latitude, raster.longitude)[np.isfinite(index)]
    shown = index[np.isfinite(index)].astype(int)
    centres = sphere.unit_vectors(fovs.latitude, fovs.longitude)[shown]
    assert (raster.pole, len(set(shown))) == (int(projection != "global"), 360)
    assert sphere.EARTH_RADIUS * np.linalg.norm(pixels - centres, axis=1).max() < 120


@pytest.mark.parametrize(
    ("kind", "bit", "change"),
    [
        ("flag", 125, "more_flag_bits = 1::bigint << 61"),
        ("flag", 126, "more_flag_bits = 1::bigint << 62"),
        ("degrading", 62, "reasons = reasons | 1::bigint << 62"),
    ],
)
def test_any_defined_flag_or_reason_can_be_mapped(filled, tmp_path, kind, bit, change):
    filled.rows("INSERT INTO l2db_store.flag (name, kind, bit, description) VALUES ('later', %s, %s, '')", [kind, bit])
    filled.rows(f"UPDATE l2db_store.sounding SET {change} WHERE scan_position = 7")
    with psycopg.connect(filled.url) as connection:
        field = field_named(connection, "later", 500)
    answers = filled.rows(f"SELECT DISTINCT scan_position = 7, {field.expression} FROM soundings ORDER BY 1")
    assert answers == [(False, "no"), (True, "yes")]
    filled.run("plot", "map", tmp_path / "later.png", "--field", "later")


def test_a_scan_position_that_no_instrument_has_is_a_usage_error(clean_run):
    assert "from 1 to" in clean_run.run("inspect", "--scan-position", 256, status=2).err
    assert "no sounding matches" in clean_run.run("inspect", "--scan-position", 120, status=1).err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["x.png", "--field", "1; --"], "not a column"),
        (["x.png", "--field", "mhs:9"], "no channel 9"),
        (["x.png", "--field", "avhrr:4"], "avhrr_temperature_4"),
        (["x.png", "--field", "AVHRR:3b"], "pixels are not kept"),
        (["x.png", "--field", "residual"], "many values"),
        (["x.png", "--field", "flags"], "many values"),
        (["x.gif"], ".png"),
    ],
)
def test_a_wrong_picture_is_refused(clean_run, arguments, cause):
    assert cause in clean_run.run("plot", "map", *arguments, status=1).err


def test_the_report_is_self_contained_and_file_names_stay_text(filled, pass_files, tmp_path):
    name = '<script>alert("x")<script> & <img src=x>.bufr'
    filled.run("ingest", shutil.copy(pass_files["mhs"], tmp_path / name))
    filled.run("report", path := tmp_path / "report.html")
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = (
        lambda tag, attributes: tags.append((tag, dict(attributes))),
        texts.append,
    )
    parser.feed(path.read_text())
    assert name in texts
    assert not {"script", "link", "iframe"} & {tag for tag, _ in tags}
    assert [attributes["src"][:15] for tag, attributes in tags if tag == "img"] == ["data:image/png;"] * 3
