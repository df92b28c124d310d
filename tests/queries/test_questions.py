"""Selections against brute force, on soundings scattered over the whole globe."""

import csv
import io
import json
import re
import shutil
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import l2db
from l2db.ingest import sphere
from l2db.queries.moments import parse_time

SCATTER = """
    SELECT setseed(0.1);
    UPDATE l2db_store.sounding SET latitude = 180 * random() - 90, longitude = 360 * random() - 180,
        platform = CASE WHEN scan_position % 2 = 0 THEN 'Metop-B' ELSE platform END;
    UPDATE l2db_store.sounding SET latitude = (ARRAY[90, -90, 10, 10, 0, 0])[scan_position],
        longitude = (ARRAY[0, 33, -180, 179.99999, 0, -180])[scan_position]
    WHERE scan_position <= 6 AND line_number % 8 = 0;
    UPDATE l2db_store.sounding SET location = place(latitude, longitude)
"""
LATITUDES, LONGITUDES = st.integers(-90, 90), st.one_of(st.sampled_from([-180, 0, 180]), st.integers(-180, 180))
SQUARE = {"type": "Polygon", "coordinates": [[[160, -30], [-150, -30], [-150, 40], [160, 40], [160, -30]]]}
REGIONS = {
    json.dumps(SQUARE): lambda y, x: (y >= -30) & (y <= 40) & ((x >= 160) | (x <= -150)),
    json.dumps(
        {"type": "FeatureCollection", "features": [{"type": "Feature", "properties": {}, "geometry": SQUARE}]}
    ): lambda y, x: (y >= -30) & (y <= 40) & ((x >= 160) | (x <= -150)),
    "POLYGON((160 -30, 160 40, 210 40, 210 -30, 160 -30))": lambda y, x: (
        (y >= -30) & (y <= 40) & ((x >= 160) | (x <= -150))
    ),
    "polygon((0 60, 120 60, -120 60, 0 60))": lambda y, x: y >= 60,
    "POLYGON((10 -70, -100 -70, 150 -70, 10 -70))": lambda y, x: y <= -70,
    "POLYGON((-180 -90, 180 -90, 180 90, -180 90, -180 -90))": lambda y, x: y > -99,
    "POLYGON((1 1, 80 1, 1 80, 1 1), (10 10, 30 10, 30 30, 10 30, 10 10))": lambda y, x: (
        (x > 1) & (y > 1) & (x + y < 81) & ~((abs(x - 20) < 10) & (abs(y - 20) < 10))
    ),
    "MULTIPOLYGON(((-50 1, -10 1, -10 50, -50 50, -50 1)), ((99 -60, 151 -60, 151 -9, 99 -9, 99 -60)))": lambda y, x: (
        (abs(x + 30) < 20) & (y > 1) & (y < 50) | (abs(x - 125) < 26) & (y > -60) & (y < -9)
    ),
}


@pytest.fixture(scope="module")
def globe(new_archive, clean_run):
    archive = new_archive(clean_run)
    archive.rows(SCATTER)
    return archive


@pytest.fixture(scope="module")
def every(globe):
    return globe.api.soundings()


def times(frame):
    return list(frame["time"])


def distances(frame, latitude, longitude):
    places, point = sphere.unit_vectors(frame["latitude"], frame["longitude"]), sphere.unit_vectors(latitude, longitude)
    return sphere.EARTH_RADIUS * np.arctan2(np.linalg.norm(np.cross(places, point), axis=1), places @ point)


@settings(max_examples=40)
@given(LONGITUDES, LATITUDES, LONGITUDES, LATITUDES)
def test_a_box_follows_meridians_and_parallels(globe, every, west, one, east, other):
    south, north = sorted([one, other])
    between = (lambda x: (x >= west) & (x <= east)) if west <= east else (lambda x: (x >= west) | (x <= east))
    inside = every["latitude"].between(south, north) & (
        between(every["longitude"]) | (every["longitude"] == -180) & between(180)
    )
    assert times(globe.api.soundings(["time"], bbox=(west, south, east, north))) == times(every[inside])


@settings(max_examples=25)
@given(LATITUDES, LONGITUDES, st.floats(1.5, 21_000))
def test_a_circle_and_the_nearest_sounding(globe, every, latitude, longitude, radius):
    km, api = distances(every, latitude, longitude), globe.api
    assert times(api.soundings(["time"], near=(latitude, longitude), radius=radius)) == times(every[km <= radius])
    found = api.nearest("2024-03-20T14:00", near=(latitude, longitude), radius=radius, platform="metop-b")
    candidates = km[(km <= radius) & (every["platform"] == "Metop-B") & (every["quality"] != "rejected")]
    assert distances(found, latitude, longitude) == pytest.approx(candidates.min()) if len(candidates) else found.empty
    assert api.nearest("2024-03-20T16:00", near=(latitude, longitude), radius=radius).empty


@pytest.mark.parametrize("region", REGIONS, ids=range(len(REGIONS)))
def test_a_region_in_all_three_ways(globe, every, region, tmp_path):
    expected = every[REGIONS[region](every["latitude"], every["longitude"])]
    (path := tmp_path / "region").write_bytes(region.replace(", ", ",\r\n").encode("utf-16"))
    assert len(expected) > 10
    assert times(globe.api.soundings(["time"], region=region)) == times(expected)
    assert len(json.loads(globe.run("query", "--region", path, "--format", "json").out)) == len(expected)
    assert globe.value("SELECT count(*) FROM soundings WHERE in_region(location, region(%s))", [region]) == len(
        expected
    )


def test_a_series_has_the_closest_sounding_of_each_overpass(filled):
    filled.rows("UPDATE l2db_store.sounding SET time = time + interval '100 minutes' WHERE line_number % 2 = 0")
    every = filled.api.soundings(quality="usable")
    point = every["latitude"][200] + 0.1, every["longitude"][200]
    closest = every.assign(km=distances(every, *point)).groupby(every["time"].dt.hour)["km"].idxmin()
    assert times(filled.api.series(near=point)) == times(every.loc[closest])
    assert len(json.loads(filled.run("query", "--series", "--near={},{}".format(*point), "--format", "json").out)) == 2


def test_values_at_any_pressure(clean_run):
    frame = clean_run.api.soundings(pressures=[500, 612.5, 0.05, 1050], quality="good")
    profiles, first = clean_run.api.profiles([612.5, 500], quality="good"), frame.iloc[0]
    at_612 = [
        np.interp(np.log(612.5), np.log(first["pressure"]), each)
        for each in (first["temperature"], np.log(first["specific_humidity"]))
    ]
    assert (first["temperature_612.5"], np.log(first["specific_humidity_612.5"])) == pytest.approx(at_612, abs=1e-3)
    assert first["temperature_500"] == first["temperature"][30]
    assert frame[["temperature_0.05", "temperature_1050"]].isna().all(axis=None)
    assert profiles["temperature"].sel(pressure=612.5).values == pytest.approx(frame["temperature_612.5"], abs=1e-3)


def test_streams_empty_answers_and_every_column(clean_run):
    api = clean_run.api
    parts = list(api.stream(["all"], rows=100))
    assert [len(part) for part in parts] == [100] * 8 + [40]
    assert times(pd.concat(parts)) == times(api.soundings())
    assert "day" in parts[0]["flags"][0]
    assert list(api.soundings(platform="Metop-C").columns) == list(api.soundings().columns)
    assert (list(api.stream(platform="Metop-C")), api.profiles(platform="Metop-C").sizes["sounding"]) == ([], 0)
    assert api.sql("SELECT count(*) AS n FROM soundings WHERE platform = %s", ["NOAA-19"])["n"][0] == 840


def test_the_four_formats_agree(clean_run):
    options = (
        "query",
        "--start",
        "2024-03-20 13:30+01:00",
        "--platform",
        "noaa_19",
        "--quality",
        "GOOD,degraded",
        "--grid",
        "HIRS",
        "--limit",
        7,
    )
    table, text, records, features = (
        clean_run.run(*options, "--format", form).out for form in ("table", "CSV", "json", "geojson")
    )
    records, rows, features = (
        json.loads(records),
        list(csv.DictReader(io.StringIO(text))),
        json.loads(features)["features"],
    )
    assert (
        [each["time"] for each in records]
        == [each["time"] for each in rows]
        == [line.split()[2] for line in table.splitlines()[2:]]
    )
    assert records[0]["time"].startswith("2024-03-20T12:30:00.")
    assert json.loads(rows[0]["temperature"]) == records[0]["temperature"]
    assert features[6]["geometry"]["coordinates"] == [records[6]["longitude"], records[6]["latitude"]]


@pytest.mark.parametrize(
    "text",
    ["2012-11-02", "20121102", "2012-11-02T00:00:00Z", "2012-11-02t00:00z", "2012-11-02 00:00 UTC",
     "2012-11-02T05:45+05:45", "2012-11-01 19:00 -0500", "20121102T000000Z", "2012110200", "2012-307", "2012-W44-5",
     "2012-11-01T24:00", "2012-11-01T23:59:60Z", " 2012-11-02T00:00:00,000 "],
)  # fmt: skip
def test_the_usual_spellings_of_a_time(text):
    assert parse_time(text) == datetime(2012, 11, 2, tzinfo=UTC)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--start", "soon"], "is not a time"),
        (["--start", "2012-11-02", "--end", "2012-11-02"], "must be after"),
        (["--platform", "x'; DROP TABLE y; --"], "unknown platform"),
        (["--bbox=1,2,3"], "WEST,SOUTH,EAST,NORTH"),
        (["--bbox=0,50,10,40"], "south is north"),
        (["--near=100,0"], "latitudes run"),
        (["--near=nan,0"], "LATITUDE,LONGITUDE"),
        (["--radius", 5], "goes with near"),
        (["--near=7E,45W"], "such as -7,-45 or 7S,45W"),
        (["--near=-7S,45W"], "LATITUDE,LONGITUDE"),
        (["--near=97S,45W"], "latitudes run"),
        (["--bbox=35N,10W,60N,30E"], "WEST,SOUTH,EAST,NORTH"),
        (["--last", "6"], "like 90m"),
        (["--last", "6 moons"], "like 90m"),
        (["--last", "0h"], "like 90m"),
        (["--last", "999999999w"], "up to 100 years"),
        (["--last", "6h", "--start", "today"], "not both"),
        (["--latest", "--nearest", "now"], "not both"),
        (["--nearest", "now"], "need near"),
        (["--latest", "--series", "--near=0,0"], "neither nearest nor latest"),
        (["--profile", "--columns", "time"], "neither --series nor --columns"),
        (["-o", "soundings.bufr"], "tells no format"),
        (["--series"], "need near"),
        (["--columns", "time; SELECT 1"], "no column"),
        (["--pressure", "50000"], "hPa"),
        (["--region", "absent.json"], "No such file"),
        (["--region", '{"type": "Point", "coordinates": [0, 0]}'], "no polygon"),
        (["--region", json.dumps(SQUARE).replace("40", "null")], "not a number"),
        (["--region", "POLYGON((0 0, 5e5 0, 0 4e6, 0 0))"], "in degrees"),
        (["--region", "POLYGON((0 0'); --"], "invalid geometry"),
    ],
)
def test_a_wrong_question_gets_one_line(clean_run, arguments, cause):
    output = clean_run.run("query", *arguments, status=1)
    assert cause in output.err
    assert output.err.count("\n") == 1


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM l2db_store.sounding",
        "WITH gone AS (DELETE FROM l2db_store.sounding RETURNING 1) SELECT * FROM gone",
        "SELECT 1; COMMIT; DELETE FROM l2db_store.sounding",
        "EXPLAIN SELECT 1; COMMIT; DELETE FROM l2db_store.sounding",
        "EXPLAIN ANALYZE DELETE FROM l2db_store.sounding",
        "SELECT * INTO copy FROM soundings",
        "SELECT nextval('l2db_store.revision')",
        "SELECT set_config('transaction_read_only', 'off', true)",
        "SELECT pg_read_file('PG_VERSION')",
    ],
)
def test_sql_cannot_write(filled, statement):
    filled.run("sql", statement, status=1)
    with pytest.raises(l2db.L2dbError):
        filled.api.sql(statement)
    assert filled.count() == 840


def test_sql_keeps_text_as_text(clean_run):
    assert (
        clean_run.run("sql", "SELECT '=1+1' AS a, -2 AS b, '50%' AS c; -- why", "--format", "csv").out
        == "a,b,c\n'=1+1,-2,50%\n"
    )
    assert "\\x1b" in clean_run.run("sql", "SELECT chr(27) || '[2J'").out
    assert "Scan" in clean_run.run("sql", "explain SELECT * FROM soundings").out


def test_every_recipe_in_the_docs_runs_and_finds_something(clean_run):
    recipes = re.findall(
        r"```sql\n(.*?)```", (Path(__file__).parents[2] / "docs" / "recipes.md").read_text(), re.DOTALL
    )
    assert len(recipes) >= 10
    assert [recipe for recipe in recipes if not json.loads(clean_run.run("sql", recipe, "--format", "json").out)] == []


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="needs GDAL's ogrinfo")
def test_gdal_opens_the_soundings_as_a_point_layer(clean_run):
    summary = subprocess.check_output(["ogrinfo", "-ro", "-so", f"PG:{clean_run.url}", "l2db.soundings"], text=True)
    assert "Geometry: Point" in summary
    assert "Feature Count: 840" in summary


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="needs GDAL's ogrinfo")
@pytest.mark.parametrize("box", [(-179, -85, 179, 85), (-180, -90, 180, 90), (-400, -200, 400, 200), (5, 30, 45, 70)])
def test_gdal_finds_every_point_of_any_extent(globe, every, box):
    command = ["ogrinfo", "-ro", "-spat", *map(str, box), f"PG:{globe.url}", "l2db.sounding_points"]
    listing = subprocess.check_output(command, text=True)
    inside = every["longitude"].between(box[0], box[2]) & every["latitude"].between(box[1], box[3])
    assert len(set(re.findall(r"^OGRFeature\(.*\):(\d+)", listing, re.MULTILINE))) == inside.sum() > 10
    assert "Geometry: Point" in listing
    assert "FID Column = ogc_fid" in listing
    assert 'ID["EPSG",4326]' in listing


def test_a_box_holds_its_edges_and_the_places_where_it_bulges(globe):
    """Among them are the poles, the equator and the meridians on which the axes of the index lie."""
    assert not globe.count("""
        unnest('{-180, -100, -90, -5, 0, 85, 170}'::float8[]) AS west, unnest('{0, 10, 200, 360}'::float8[]) AS width,
        unnest('{-90, -5, 0, 80}'::float8[]) AS south, generate_series(0, 10, 5) AS up, generate_series(0, 20) AS step
        WHERE NOT in_box(place(south + up, west + width * step / 20), west, south, west + width, south + 10)""")


def test_a_small_box_uses_the_index(globe):
    globe.rows("ANALYZE l2db_store.sounding")
    plan = globe.rows("EXPLAIN SELECT * FROM soundings WHERE in_box(location, 5, 30, 6, 31)")
    assert "Index Cond: (location &&" in str(plan)


def test_a_small_box_of_points_uses_the_index(globe):
    globe.rows("ANALYZE l2db_store.sounding")
    plan = globe.rows("EXPLAIN SELECT * FROM sounding_points WHERE geometry && ST_MakeEnvelope(5, 30, 6, 31, 4326)")
    assert re.search(r"Index Cond: \(\(location\)::geometry", str(plan))
    assert not globe.count("""sounding_points AS point JOIN sounding_levels AS level
        USING (platform, time, scan_position) WHERE pressure = 500 AND temperature_500 IS DISTINCT FROM temperature""")


def test_an_edge_that_goes_the_short_way_is_warned_of_with_the_other_reading(globe, every, caplog):
    def ask(option):
        output = globe.run("query", option, "--format=json", "--columns=time")
        return len(json.loads(output.out)), output.err

    wide = "POLYGON((-100 -20, 100 -20, 100 20, -100 20, -100 -20))"
    tropics, far_side = every["latitude"].abs() < 20, every["longitude"].abs() > 100
    count, warning = ask(f"--region={wide}")
    assert count == (tropics & far_side).sum()
    assert ask(re.search(r"--bbox=[-\d,]+", warning)[0]) == ((tropics & ~far_side).sum(), "")
    assert "write -100 as 260" in warning
    assert ask(f"--region={wide.replace('-100', '260')}") == (count, "")
    assert ask("--region=POLYGON((0 60, 120 60, -120 60, 0 60))")[1] == ""
    assert len(globe.api.soundings("time", region=shapely.from_wkt(wide))) == count
    assert caplog.messages == [warning.strip()]
