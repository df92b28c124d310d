"""`--good-levels` hides the same values, whichever way they are asked for."""

import json

import eccodes
import numpy as np
import psycopg
import pytest
import xarray as xr

import l2db
from l2db.ingest.times import HOUR
from l2db.queries import masking, questions
from l2db.queries.climate import layers
from l2db.queries.pictures import profiles, swaths
from l2db.queries.selection import Selection
from l2db.simulation.writers import write_grib, write_igra
from support.conventions import passes_cf_checker
from support.passes import PRESSURE, START, WEATHER, at, write_pass
from support.running import settings_file

# The first 40 scan positions are good to 500 hPa, the next 8 throughout, and the rest are as the release stored them.
CUT = """UPDATE l2db_store.sounding SET precipitation_rate = scan_position / 4.0, ice_water_path = scan_position / 8.0,
    good_to_pressure = CASE WHEN scan_position <= 40 THEN 500 WHEN scan_position <= 48 THEN surface_pressure END"""
LAST_CUT = 40
BY_LEVEL = ("temperature", "temperature_error", "specific_humidity", "log_humidity_error")
FROM_THE_GROUND = (
    *("skin_temperature", "skin_temperature_error", "surface_air_temperature", "surface_specific_humidity"),
    *("total_precipitable_water", "wind_speed", "geopotential_height"),
)
NEW_COLUMNS = {
    "good_to_pressure": ("hPa", None),
    "precipitation_rate": ("mm h-1", "lwe_precipitation_rate"),
    "ice_water_path": ("kg m-2", "atmosphere_mass_content_of_cloud_ice"),
}


@pytest.fixture(scope="module")
def cut(new_archive, clean_run):
    made = new_archive(clean_run)
    made.rows(CUT)
    yield made
    made.drop()


@pytest.fixture(scope="module")
def expected(cut):
    """The whole profiles, masked here."""
    whole = cut.api.profiles()
    is_cut = whole["scan_position"] <= LAST_CUT
    for name in BY_LEVEL:
        assert whole[name].sel(pressure=700).notnull().all()
        whole[name] = whole[name].where(~(is_cut & (whole["pressure"] > 500)))
    for name in FROM_THE_GROUND:
        assert whole[name].where(is_cut).notnull().any()
        whole[name] = whole[name].where(~is_cut)
    whole["cloud_top_temperature"] = whole["cloud_top_temperature"].where(
        ~(is_cut & (whole["cloud_top_pressure"] > 500))
    )
    return whole


def place_of(archive, scan_position):
    return archive.rows(f"SELECT latitude, longitude FROM soundings WHERE scan_position = {scan_position} LIMIT 1")[0]


def query(archive, *arguments):
    return json.loads(archive.run("query", "--format", "json", *arguments).out)


def test_python_masks_below_the_level_and_nothing_else(cut, expected):
    xr.testing.assert_equal(cut.api.profiles(good_levels=True), expected)
    frame = cut.api.soundings(["all"], pressures=[500, 520], good_levels=True)
    np.testing.assert_array_equal(np.stack(frame["temperature"]), expected["temperature"])
    assert frame["temperature_500"].notna().all()
    assert (frame["temperature_520"].isna() == (frame["scan_position"] <= LAST_CUT)).all()
    assert sum(part["skin_temperature"].isna().sum() for part in cut.api.stream(good_levels=True)) == 600
    with pytest.raises(l2db.L2dbError, match="good_levels takes True or False"):
        cut.api.soundings(good_levels="no")


@pytest.mark.parametrize("question", [("--limit", 1), ("--series",), ("--nearest", "2024-03-20T12:30")])
def test_query_masks_every_kind_of_question(cut, question):
    arguments = ("--near={},{}".format(*place_of(cut, 20)), *question, "--columns", "all")
    (whole,), (masked,) = query(cut, *arguments), query(cut, *arguments, "--good-levels")
    assert None not in whole["temperature"][:35]
    for name in ("temperature", "dew_point", "relative_humidity"):
        assert masked[name] == whole[name][:31] + [None] * 9
    changed = {name for name in whole if masked[name] != whole[name]}
    assert changed <= {*BY_LEVEL, "dew_point", "relative_humidity", *masking.DEEPEST_PRESSURE}
    assert [masked[name] for name in (*FROM_THE_GROUND, "surface_emissivity")] == [None] * 8


@pytest.mark.parametrize(("good_to", "levels"), [(0, 0), (100, 20), (510, 31)])
def test_any_level_can_be_the_last_good_one(filled, tmp_path, good_to, levels):
    filled.rows(f"UPDATE l2db_store.sounding SET good_to_pressure = {good_to}, packed_temperature_error = NULL")
    (row,) = query(filled, "--good-levels", "--limit", 1, "--columns", "all")
    assert [each is not None for each in row["temperature"]] == [True] * levels + [False] * (40 - levels)
    assert row["temperature_error"] is None
    assert [row[name] is None for name in ("tropopause_pressure", "air_mass")] == [good_to < 500] * 2
    for command in (("plot", "profile"), ("plot", "section"), ("plot", "map")):
        assert "Wrote" in filled.run(*command, tmp_path / "picture.png", "--good-levels").out
    assert "Wrote" in filled.run("grid", tmp_path, "--good-levels").out


def test_the_view_of_levels_agrees(cut, expected):
    good = cut.rows("SELECT good_level FROM sounding_levels ORDER BY time, scan_position, level")
    assert [each for (each,) in good] == expected["temperature"].notnull().values.ravel().tolist()


def test_masking_keeps_the_spatial_index(cut):
    source = questions.selected(Selection.of(near=place_of(cut, 20), good_levels=True))
    with psycopg.connect(cut.url, options="-c enable_seqscan=off") as connection:
        plan = connection.execute(f"EXPLAIN SELECT temperature FROM {source.text}", source.parameters).fetchall()
    assert "Index Cond: (location &&" in str(plan)


def read_product(path):
    return xr.load_dataset(path, engine="h5netcdf") if path.suffix == ".nc" else l2db.read_eps(path)


@pytest.mark.parametrize("name", ["product.nc", "product.nat"])
def test_netcdf_and_eps_are_masked_and_hold_the_new_columns(cut, expected, tmp_path, name):
    cut.run("export", path := tmp_path / name, "--good-levels")
    product = read_product(path)
    for quantity in expected:
        np.testing.assert_allclose(product[quantity], expected[quantity], atol=0.06, err_msg=quantity)
    for quantity, (units, standard_name) in NEW_COLUMNS.items():
        assert product[quantity].units == units
        assert product[quantity].count() >= 720
        assert path.suffix == ".nat" or product[quantity].attrs.get("standard_name") == standard_name
    assert path.suffix == ".nat" or passes_cf_checker(path)


def test_the_gts_is_masked(cut, expected, tmp_path):
    options = ("--levels", "500,700", "--humidity", "relative", "--good-levels")
    cut.run("export", path := tmp_path / "gts.bufr", *options)
    with path.open("rb") as file:
        handle = eccodes.codes_bufr_new_from_file(file)
    eccodes.codes_set(handle, "unpack", 1)
    is_cut = (expected["scan_position"] <= LAST_CUT).values.tolist()

    def missing(key):
        return (eccodes.codes_get_double_array(handle, key) == eccodes.CODES_MISSING_DOUBLE).tolist()

    assert not any(missing("#1#airTemperature") + missing("#1#relativeHumidity"))
    for key in ("#2#airTemperature", "#2#relativeHumidity", "#3#relativeHumidity", "#1#precipitableWater"):
        assert missing(key) == is_cut
    eccodes.codes_release(handle)


def test_a_masked_sea_surface_has_no_data(archive, tmp_path):
    archive.run("run", *write_pass(tmp_path, "Metop-C", at("2024-03-20T12:00"), 48).values())
    archive.rows(CUT)
    for name, options in {"whole.nc": (), "masked.nc": ("--good-levels",)}.items():
        archive.run("export", tmp_path / name, "--format", "l2p", *options)
    whole, masked = (read_product(tmp_path / name)["quality_level"].values[0] for name in ("whole.nc", "masked.nc"))
    assert whole[:, :LAST_CUT].any()
    assert not masked[:, :LAST_CUT].any()
    np.testing.assert_array_equal(masked[:, LAST_CUT:], whole[:, LAST_CUT:])


def test_a_job_masks_only_if_its_settings_say_so(filled, expected, tmp_path):
    filled.rows(CUT)
    job = '[exports.{0}]\nfolder = "{1}/{0}"\nformat = "netcdf"\n'
    text = job.format("whole", tmp_path) + job.format("masked", tmp_path) + "good_levels = true\n"
    config = settings_file(tmp_path, text)
    assert "--job alone" in filled.run(config, "export", "--job", "whole", "--good-levels", status=1).err
    filled.run(config, "export", "--job", "whole", "--job", "masked")
    whole, masked = (read_product(next((tmp_path / name).glob("*.nc"))) for name in ("whole", "masked"))
    assert whole["temperature"].sel(pressure=700).notnull().all()
    np.testing.assert_array_equal(masked["temperature"], expected["temperature"])


@pytest.mark.parametrize("against", ["sondes", "forecast"])
def test_validation_counts_only_good_levels(filled, tmp_path, against):
    filled.rows(CUT)
    if against == "sondes":
        sondes = [WEATHER.sonde(str(each), START + HOUR, *place_of(filled, each)) for each in (10, 20, 44, 52)]
        filled.run("ingest", write_igra(tmp_path / "sondes", sondes))
    else:
        filled.run("ingest", write_grib(tmp_path / "analysis", WEATHER.forecast(at("2024-03-20T12:00"), step=3)))
    rows = json.loads(filled.run("validate", "--against", against, "--format", "json", "--good-levels").out)
    counts = {row["pressure"]: row["temperature_count"] for row in rows if row["by"] == "all"}
    assert (counts[500], counts[700]) == {"sondes": (4, 2), "forecast": (840, 240)}[against]


def test_a_grid_keeps_the_good_layers_of_a_masked_sounding(cut, tmp_path):
    days = []
    for options in ((), ("--good-levels",)):
        assert cut.run("grid", tmp_path, *options).out.count("Wrote") == 2
        days.append(read_product(tmp_path / "l2db-daily-2024-03-20.nc").isel(time=0))
    whole, masked = days
    for name, product in layers.PRODUCTS.items():
        good_planes = {"": 0, "layer": 2, "level": 3}[product.axis]
        before, after = (np.atleast_1d(day[f"{name}_count"].sum(["x", "y"])) for day in days)
        assert (after[:good_planes] == before[:good_planes]).all()
        assert (after[good_planes:] <= 240).all()
        assert after[good_planes] > 200
        assert (masked[name].notnull() == masked[f"{name}_error"].notnull()).all()
        if good_planes:
            for variable in (name, f"{name}_error"):
                np.testing.assert_allclose(masked[variable][:good_planes], whole[variable][:good_planes], rtol=1e-4)


@pytest.mark.parametrize("good_levels", [False, True])
def test_a_profile_shows_where_its_good_part_ends(cut, good_levels):
    with psycopg.connect(cut.url) as connection:
        figures = [
            profiles.profile_figure(connection, Selection.of(near=place_of(cut, each), good_levels=good_levels))
            for each in (20, 44, 52)
        ]
    for axes in figures[0].axes:
        lines = {line.get_label(): line for line in axes.lines}
        assert list(lines["Good down to 500 hPa"].get_ydata()) == [500, 500]
        assert (PRESSURE[np.isfinite(lines["Retrieved"].get_xdata())].max() == 500) == good_levels
    assert not [line for figure in figures[1:] for line in figure.axes[0].lines if "Good" in line.get_label()]


def test_maps_are_masked_and_draw_the_new_columns(cut):
    def drawn(name, **options):
        with psycopg.connect(cut.url) as connection:
            field = swaths.field_named(connection, name, 700)
            figure = swaths.swath_map(connection, Selection.of(**options), field, "auto")
        return figure.axes[0].images[-1].get_array().compressed()

    assert 0.2 < len(drawn("temperature", good_levels=True)) / len(drawn("temperature")) < 0.5
    assert drawn("good_to_pressure").min() == 500
    assert [drawn(name, good_levels=True).max() for name in ("precipitation_rate", "ice_water_path")] == [14, 7]


def test_rain_in_a_few_fovs_gets_the_whole_colour_scale(filled):
    filled.rows("""UPDATE l2db_store.sounding
        SET precipitation_rate = CASE WHEN scan_position = 28 AND line_number % 15 = 0 THEN 8 ELSE 0 END""")
    with psycopg.connect(filled.url) as connection:
        field = swaths.field_named(connection, "precipitation_rate", 500)
        figure = swaths.swath_map(connection, Selection(), field, "auto")
    assert figure.axes[0].images[-1].get_clim() == (0, 8)
