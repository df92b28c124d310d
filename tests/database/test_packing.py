"""Arrays that are stored as bytes: what they lose, and that every way of reading them gives the same."""

import json

import numpy as np
import psycopg
import pytest
import xarray as xr

from l2db.queries import bulk, packed, questions
from l2db.queries.selection import Selection
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import COLUMNS, PACKINGS

# Every second sounding becomes like those of release 0.1.0, with values that packing would have rounded.
AS_RELEASED = """UPDATE l2db_store.sounding AS s SET packed_temperature = NULL, packed_temperature_error = NULL,
        temperature = ARRAY(SELECT each + 0.00123 FROM unnest(v.temperature) AS each),
        temperature_error = array_fill(1234, ARRAY[40])
    FROM soundings AS v WHERE (v.time, v.scan_position) = (s.time, s.scan_position) AND s.scan_position % 2 = 0"""


@pytest.mark.parametrize(
    ("name", "least", "most", "tolerance"),
    [
        ("temperature", 100, 400, {"abs": 0.00502}),
        ("specific_humidity", 2e-9, 0.14, {"rel": 0.000151, "abs": 0}),
        ("temperature_error", 0.1, 19, {"rel": 0.016}),
        ("temperature_error", 1, 19, {"rel": 0.011}),
        ("log_humidity_error", 0.1, 3.5, {"rel": 0.016}),
        ("geopotential_height", 1, 100_000, {"abs": 1}),
    ],
)
def test_a_profile_keeps_its_stated_precision_over_its_whole_range(name, least, most, tolerance):
    values, packing = np.geomspace(least, most, 5000)[None], PACKINGS[name]
    assert packing.unpack(packing.pack(values)) == pytest.approx(values, **tolerance)


def test_what_is_missing_stays_so_and_what_is_out_of_range_does_not_wrap():
    packing = PACKINGS["temperature_error"]
    found = packing.unpack(packing.pack(np.array([[np.nan, np.inf, -1, 0, 1e9]])))
    np.testing.assert_allclose(found, [[np.nan, np.nan, 0.092, 0.092, 19.163]], atol=1e-3)


def test_an_error_that_is_good_is_not_rounded_up_to_a_poor_one():
    good, packing = Science().output.good_error, PACKINGS["temperature_error"]
    limits = np.array([[good, 1.4 * good]])
    assert (packing.unpack(packing.pack(limits)) <= limits).all()


@pytest.mark.parametrize("packing", dict.fromkeys(PACKINGS.values()), ids=str)
def test_sql_and_numpy_give_the_same_bits_for_every_stored_integer(clean_run, packing):
    every = np.arange(2 * packing.middle).astype(f">u{packing.size}").view(np.uint8)
    query = """SELECT l2db_store.packed_value(%s, %s, %s, %s, %s, byte) AS value
        FROM generate_series(0, %s - 1, %s) AS byte"""
    with psycopg.connect(clean_run.url) as connection:
        rows = connection.execute(query, [every.tobytes(), *packing, len(every), packing.size], binary=True).fetchall()
    np.testing.assert_array_equal(np.array(rows, np.float32).T, packing.unpack(every[None]))


@pytest.mark.parametrize("good_levels", [False, True])
def test_packed_and_released_rows_are_read_together_as_the_view_gives_them(filled, good_levels):
    filled.rows(AS_RELEASED)
    filled.rows("UPDATE l2db_store.sounding SET good_to_pressure = 600 WHERE scan_position % 3 = 0")
    source = questions.selected(Selection(good_levels=good_levels))
    with psycopg.connect(filled.url) as connection:
        by_view = bulk.fetch(connection, questions.statement(source, list(PACKINGS)), {})
        by_numpy = packed.unpacked(bulk.fetch(connection, questions.statement(source, packed.selecting(PACKINGS)), {}))
    np.testing.assert_equal(by_numpy, by_view)
    assert np.nanmax(by_numpy["temperature_error"][1::2]) == np.float32(1.234)
    assert np.isnan(by_numpy["temperature"][2, 32]) == good_levels


@pytest.mark.parametrize("name", ["temperature", "specific_humidity", "temperature_error"])
def test_a_packed_profile_is_interpolated_like_any_other(clean_run, name):
    logarithmic = COLUMNS[name].logarithmic
    for pressure in (0.05, 0.1, 0.11, 500.0, 925.0, 975.0, 1000.0, 1010.0):
        plain = f"at_pressure(pressure, {name}, {pressure}, {logarithmic})"
        differs = f"{packed.at_pressure(name, pressure, logarithmic)} IS DISTINCT FROM {plain}"
        assert not clean_run.count(f"{packed.PACKED_VIEW} WHERE {differs}")


def test_the_points_have_the_values_of_the_profiles(filled):
    filled.rows(AS_RELEASED)
    assert not filled.count("""sounding_points AS point JOIN soundings USING (platform, time, scan_position)
        WHERE (temperature_850, temperature_700, temperature_250, specific_humidity_850, specific_humidity_700,
            specific_humidity_500) IS DISTINCT FROM (at_pressure(pressure, temperature, 850),
            at_pressure(pressure, temperature, 700), at_pressure(pressure, temperature, 250),
            at_pressure(pressure, specific_humidity, 850, true), at_pressure(pressure, specific_humidity, 700, true),
            at_pressure(pressure, specific_humidity, 500, true))""")


def test_no_answer_shows_the_bytes(clean_run):
    place = "--near=40,10", "--radius=5000"
    for command in (["inspect", "--json"], ["query", "--format=json", "--columns=all", "--series", *place]):
        printed = clean_run.run(*command).out
        assert "temperature_error" in printed
        assert "packed" not in json.dumps(json.loads(printed))
    assert list(clean_run.api.soundings("temperature", platform="Metop-B")) == ["temperature"]


def test_netcdf_holds_every_row_wherever_its_chunks_and_the_batches_end(clean_run, monkeypatch, tmp_path):
    monkeypatch.setattr("l2db.queries.cf.MOST_CHUNK_ROWS", 100)
    monkeypatch.setattr(bulk, "BATCH", 350)
    clean_run.run("export", tmp_path / "out.nc")
    product, expected = xr.load_dataset(tmp_path / "out.nc", engine="netcdf4"), clean_run.api.profiles()
    for name in ("temperature", "skin_temperature", "latitude", "scan_position"):
        np.testing.assert_array_equal(product[name], expected[name])
