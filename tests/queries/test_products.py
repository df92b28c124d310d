import csv
import json
import re

import eccodes
import h5py
import numpy as np
import pytest
import xarray as xr

import l2db
from l2db.ingest.readers.eps_records import RECORD_HEADER
from l2db.ingest.readers.messages import unpack
from l2db.queries.products import eps_layout, gts
from l2db.queries.products.sea_surface import quality_level
from l2db.queries.products.soundings import PRODUCT_COLUMNS, ProductSoundings
from l2db.retrieval import atmosphere
from l2db.retrieval.columns import Shape
from l2db.retrieval.inverse import elements
from support.conventions import passes_cf_checker
from support.passes import PRESSURE, WEATHER, at, write_pass

THINNING = ("--every-fov", 3, "--every-line", 2, "--every-level", 4)
# Each descriptor's column, its factor, and the step that it is written in.
CODED = {
    5001: ("latitude", 1, 1e-5),
    6001: ("longitude", 1, 1e-5),
    5043: ("scan_position", 1, 1),
    10004: ("surface_pressure", 100, 10),
    12161: ("skin_temperature", 1, 0.01),
    13016: ("total_precipitable_water", 1, 0.01),
    15001: ("total_ozone", 1, 1),
    20010: ("cloud_fraction", 100, 1),
    20016: ("cloud_top_pressure", 100, 10),
}
# Each variable's names, whose codes count from 0. More may follow them.
RELEASED_CODES = {
    "platform": "NOAA-15 NOAA-16 NOAA-17 NOAA-18 NOAA-19 Metop-A Metop-B Metop-C Suomi-NPP NOAA-20 NOAA-21",
    "grid": "amsu-a amsu-b mhs hirs atms iasi",
    "quality": "good degraded rejected",
    "method": "optimal-estimation regression amsu-regression",
}


def messages(path):
    with path.open("rb") as file:
        while handle := eccodes.codes_bufr_new_from_file(file):
            header = {
                key: eccodes.codes_get(handle, key)
                for key in ("edition", "compressedData", "bufrHeaderCentre", "localTablesVersionNumber")
            }
            yield header, next(unpack(handle))
            eccodes.codes_release(handle)


def test_both_decoders_read_the_values_in_the_database(clean_run, tmp_path):
    from pybufrkit.decoder import Decoder

    clean_run.run("export", path := tmp_path / "gts", "--format", "bufr", *THINNING, "--centre", 74)
    rows = clean_run.api.soundings(["all"], quality="usable").query("scan_position % 3 == 1 and line_number % 2 == 0")
    ((header, subsets),) = messages(path)
    assert header == {"edition": 4, "compressedData": 1, "bufrHeaderCentre": 74, "localTablesVersionNumber": 0}
    assert ((subsets.descriptors // 1000 % 100 < 48) & (subsets.descriptors % 1000 < 192)).all()
    other = np.array(Decoder().process(path.read_bytes()).template_data.value.decoded_values_all_subsets, float)
    np.testing.assert_allclose(other, subsets.values, rtol=1e-9)
    for descriptor, (name, factor, step) in CODED.items():
        np.testing.assert_allclose(
            subsets[descriptor], factor * rows[name].astype(float), atol=0.51 * step, err_msg=name
        )
    assert subsets[4006] == pytest.approx(rows["time"].dt.second + rows["time"].dt.microsecond / 1e6)
    assert subsets.following(7004, 7004)[0] == pytest.approx(100 * PRESSURE[::4])
    np.testing.assert_allclose(subsets.following(7004, 12101), np.stack(rows["temperature"])[:, ::4], atol=0.0051)
    np.testing.assert_allclose(subsets.following(7004, 13001), np.stack(rows["specific_humidity"])[:, ::4], atol=5.1e-8)


@pytest.mark.parametrize(("humidity", "descriptor"), [("mixing-ratio", 13002), ("relative", 13003)])
def test_parameters_levels_and_the_kind_of_humidity_can_be_chosen(clean_run, tmp_path, humidity, descriptor):
    clean_run.run(
        "export", path := tmp_path / "gts", "--parameters", "humidity", "--levels", "700,333", "--humidity", humidity
    )
    ((_, subsets),) = messages(path)
    found = clean_run.api.soundings(["time"], [333], quality="usable")
    ratio = found["specific_humidity_333"] / (1 - found["specific_humidity_333"])
    vapour = atmosphere.saturation_vapour_pressure(found["temperature_333"])
    expected = ratio if descriptor == 13002 else 100 * ratio / (0.622 * vapour / (333 - vapour))
    assert subsets.following(7004, descriptor)[:, 0] == pytest.approx(expected, rel=0.003)
    assert 12101 not in subsets


def test_bulletins_keep_within_their_limit_and_a_value_out_of_range_is_missing(filled, tmp_path, monkeypatch):
    monkeypatch.setattr(gts, "LARGEST_BULLETIN", 40_000)
    filled.rows("UPDATE l2db_store.sounding SET total_ozone = 5000, skin_temperature = -1 WHERE scan_position = 9")
    filled.run("export", path := tmp_path / "gts", "--heading", "iutx01 egrr")
    data, count = path.read_bytes(), 0
    while data:
        length, count = int(data[:8]), count + 1
        assert re.fullmatch(
            rb"00\x01\r\r\n%03d\r\r\nIUTX01 EGRR 2012\d\d\r\r\nBUFR.*7777\r\r\n\x03" % count,
            data[8 : 10 + length],
            re.DOTALL,
        )
        assert length <= 40_000
        data = data[10 + length :]
    positions, ozone, skin = (
        np.concatenate([subsets[each] for _, subsets in messages(path)]) for each in (5043, 15001, 12161)
    )
    assert (count > 3, len(positions)) == (True, filled.count("soundings WHERE quality <> 'rejected'"))
    assert np.isnan(ozone[positions == 9]).all()
    assert (np.isnan(skin) == (positions == 9)).all()


def test_eps_has_its_name_its_pointers_and_a_dummy_record_for_a_gap_that_does_not_shift_the_thinning(filled, tmp_path):
    filled.run("export", tmp_path / "whole.nat", *THINNING)
    filled.rows(
        "DELETE FROM l2db_store.sounding WHERE line_number - (SELECT min(line_number) FROM soundings) BETWEEN 4 AND 8"
    )
    folder = tmp_path / "out"
    filled.run("export", f"{folder}/", "--format", "eps", *THINNING)
    (path,) = folder.iterdir()
    product, data = l2db.read_eps(path), path.read_bytes()
    assert re.fullmatch(r"ATOV_SND_02_N19_202403201229\d\dZ_202403201230\d\dZ_N_O_\d{14}Z\.nat", path.name)
    assert (product.attrs["PRODUCT_NAME"], int(product.attrs["ACTUAL_PRODUCT_SIZE"])) == (path.stem, len(data))
    assert set(product["time"].values) < set(l2db.read_eps(tmp_path / "whole.nat")["time"].values)
    assert (product.sizes["gap"], l2db.read_eps(tmp_path / "whole.nat").sizes["gap"]) == (1, 0)
    rows = filled.api.soundings(["all"]).query("scan_position % 3 == 1 and line_number % 2 == 0")
    assert (product["time"].values == rows["time"].dt.tz_localize(None).values).all()
    assert (product["flag_bits"].values == rows["flag_bits"]).all()
    np.testing.assert_allclose(product["temperature"], np.stack(rows["temperature"])[:, ::4], atol=6e-4)
    records, offset = {}, 0
    while offset < len(data):
        records[offset] = np.frombuffer(data, RECORD_HEADER, 1, offset)[0]
        offset += int(records[offset]["size"])
    pointers = np.frombuffer(data, eps_layout.POINTER, int(product.attrs["TOTAL_IPR"]), 3307)
    assert len(records) == int(product.attrs["TOTAL_RECORDS"])
    assert (
        [records[each].item()[:2] for each in pointers["offset"]]
        == pointers[["kind", "group"]].tolist()
        == [(5, 3), (8, 3), (8, 13), (8, 3)]
    )
    path.write_bytes(data[: max(records)])
    with pytest.raises(l2db.L2dbError, match="cut short"):
        l2db.read_eps(path)


def test_the_main_product_header_is_the_published_one(shared):
    with (shared.parent / "formats" / "eps-mphr.csv").open() as file:
        assert [(row["field"], int(row["length"])) for row in csv.DictReader(file)] == [
            each[:2] for each in eps_layout.MPHR_FIELDS
        ]


def test_netcdf_has_the_values_flags_and_provenance_and_is_cf(clean_run, tmp_path):
    clean_run.run("export", path := tmp_path / "out.nc")
    rows = clean_run.api.soundings(["all"])
    with xr.open_dataset(path, engine="h5netcdf") as file:
        assert (file["time"].values == rows["time"].dt.tz_localize(None).values).all()
        for name in ("temperature", "temperature_error", "specific_humidity", "cloud_top_pressure"):
            np.testing.assert_array_equal(file[name], np.stack(rows[name]))
        names = np.array(file["flags"].attrs["flag_meanings"].split())
        assert names[file["flags"].attrs["flag_masks"] & file["flags"].values[0] != 0].tolist() == rows["flags"][0]
        assert json.loads(file.attrs["configurations"])[0]["software_version"] == l2db.__version__
    with h5py.File(path) as file:
        assert file["temperature"].shape == (840, 40)
    assert passes_cf_checker(path)


def codes_of(variable, attribute="flag_values"):
    values = np.atleast_1d(variable.attrs[attribute]).tolist()
    return dict(zip(variable.attrs["flag_meanings"].split(), values, strict=True))


def test_the_released_codes_keep_their_values(filled, tmp_path):
    filled.rows("UPDATE l2db_store.sounding SET quality = 2, method = NULL WHERE scan_position = 1")
    filled.rows("UPDATE l2db_store.sounding SET quality = 1, method = 3 WHERE scan_position = 2")
    filled.run("export", tmp_path / "out.nc")
    filled.run("export", tmp_path / "out.nat")
    file = xr.load_dataset(tmp_path / "out.nc", engine="h5netcdf", mask_and_scale=False)
    for name, released in RELEASED_CODES.items():
        assert {each: code for code, each in enumerate(released.split())}.items() <= codes_of(file[name]).items()
    assert [file[name].values[:2].tolist() for name in RELEASED_CODES] == [[4, 4], [3, 3], [2, 1], [-1, 2]]
    product = l2db.read_eps(tmp_path / "out.nat")
    assert product["grid"].values[:2].tolist() == ["hirs", "hirs"]
    assert product["quality"].values[:2].tolist() == ["rejected", "degraded"]
    assert product["method"].values[:2].tolist() == ["", "amsu-regression"]


def test_every_column_with_a_title_fits_the_products():
    for name, column in PRODUCT_COLUMNS.items():
        if column.title:
            assert column.shape in (Shape.SCALAR, Shape.PROFILE), name
            assert len(name) <= eps_layout.PARAMETER["name"].itemsize, name
            assert len(column.cf_units.encode("ascii")) <= eps_layout.PARAMETER["units"].itemsize, name


def test_batches_whose_arrays_differ_in_width_are_joined():
    joined = ProductSoundings.concatenate([ProductSoundings(residual=np.ones((1, width))) for width in (0, 2)])
    np.testing.assert_array_equal(joined.residual, [[np.nan, np.nan], [1, 1]])


def define(archive, name, kind, bit):
    archive.rows(
        "INSERT INTO l2db_store.flag (name, kind, bit, description) VALUES (%s, %s, %s, '')", [name, kind, bit]
    )


def test_without_further_flags_the_products_have_no_room_for_them(filled, tmp_path):
    filled.rows("DELETE FROM l2db_store.flag WHERE bit >= CASE kind WHEN 'flag' THEN 64 ELSE 32 END")
    define(filled, "last_fixed_reason", "degrading", 31)
    filled.rows("UPDATE l2db_store.sounding SET reasons = 1::bigint << 31")
    filled.run("export", tmp_path / "out.nc")
    filled.run("export", eps := tmp_path / "out.nat")
    product = l2db.read_eps(eps)
    assert "more_flags" not in xr.load_dataset(tmp_path / "out.nc", engine="h5netcdf")
    assert b"more_bits" not in eps.read_bytes()
    assert (set(product["reason_bits"].values), set(product["more_flag_bits"].values)) == ({2**31}, {0})


def test_flags_from_bit_64_reach_netcdf_and_eps(filled, tmp_path):
    filled.rows("DELETE FROM l2db_store.flag WHERE kind = 'flag' AND bit >= 64")
    bits = (64, 94, 95, 125, 126)
    for position, bit in enumerate(bits, start=1):
        define(filled, f"flag_{bit}", "flag", bit)
        change = "UPDATE l2db_store.sounding SET more_flag_bits = %s WHERE scan_position = %s"
        filled.rows(change, [1 << bit - 64, position])
    filled.rows("UPDATE l2db_store.sounding SET more_flag_bits = %s WHERE scan_position = 6", [2**63 - 1])
    expected = [1, 2**30, 2**31, 2**61, 2**62, 2**63 - 1, 0]
    filled.run("export", netcdf := tmp_path / "out.nc")
    filled.run("export", eps := tmp_path / "out.nat")
    file, product = xr.load_dataset(netcdf, engine="h5netcdf"), l2db.read_eps(eps)
    rows = filled.api.soundings(["flag_bits", "more_flag_bits"])
    assert rows["more_flag_bits"][:7].tolist() == expected
    assert (
        file["more_flags"].values.tolist()
        == product["more_flag_bits"].values.tolist()
        == rows["more_flag_bits"].tolist()
    )
    assert file["flags"].values.tolist() == product["flag_bits"].values.tolist() == rows["flag_bits"].tolist()
    assert {f"flag_{bit}": 1 << bit - 64 for bit in bits}.items() <= codes_of(file["more_flags"], "flag_masks").items()
    assert "flag_64" not in codes_of(file["flags"], "flag_masks")
    assert passes_cf_checker(netcdf)


@pytest.mark.parametrize("bit", [32, 62])
def test_reasons_from_bit_32_reach_netcdf_and_eps(filled, tmp_path, bit):
    define(filled, "later", "degrading", bit)
    filled.rows("UPDATE l2db_store.sounding SET reasons = %s WHERE scan_position = 1", [2**bit + 16])
    filled.run("export", netcdf := tmp_path / "out.nc")
    filled.run("export", eps := tmp_path / "out.nat")
    file, product = xr.load_dataset(netcdf, engine="h5netcdf"), l2db.read_eps(eps)
    stored = filled.api.soundings(["reason_bits"])["reason_bits"].tolist()
    assert stored[0] == 2**bit + 16
    assert file["reasons"].values.tolist() == product["reason_bits"].values.tolist() == stored
    assert codes_of(file["reasons"], "flag_masks")["later"] == 2**bit
    assert (product.attrs["FORMAT_MAJOR_VERSION"], "more_bits" in product) == ("1", False)


def test_iasi_goes_into_every_product_and_gives_sea_surface_temperature(archive, tmp_path):
    archive.run("run", *write_pass(tmp_path, "Metop-C", at("2024-03-20T12:00"), 48).values())
    for name in ("a.bufr", "a.nat", "a.nc"):
        assert "Wrote 7" in archive.run("export", tmp_path / name, "--grid", "iasi").out
    archive.run("export", path := tmp_path / "sst.nc", "--format", "l2p")
    with xr.open_dataset(path, engine="h5netcdf") as file:
        temperature, level, latitude, longitude = (
            file[name].values.ravel() for name in ("sea_surface_temperature", "quality_level", "lat", "lon")
        )
        assert file["sea_surface_temperature"].shape == (1, 6, 120)
        assert "research" in file.attrs["license"]
    states, best = WEATHER.at(latitude, longitude)[0], level == 5
    assert best.sum() > 50
    assert (np.isnan(temperature) == (level == 0)).all()
    assert (level[states[:, elements.CLOUD_AMOUNT] > 0.8] == 0).mean() > 0.95
    assert np.median(np.abs(temperature - states[:, elements.SKIN])[best]) < 0.5
    assert quality_level(np.array([0.49, -0.5, 1.5, 3.0, 3.1, np.nan]), np.ones(6, bool)).tolist() == [5, 4, 3, 2, 1, 1]
    assert passes_cf_checker(path, but=["check_dimension_order"])  # GHRSST fixes it as time, nj, ni


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--platform", "Metop-B"], "no sounding matches"),
        (["--platform", "Metop-B", "--format", "eps"], "no sounding matches"),
        (["--format", "l2p"], "L2P is made only from IASI soundings"),
        (["--every-fov", 0], "every_fov"),
        (["--parameters", "colour"], "unknown parameter"),
        (["--parameters", "cost"], "no descriptor"),
        (["--heading", "hello"], "heading"),
    ],
)
def test_a_refused_export_leaves_the_old_file(clean_run, tmp_path, arguments, cause):
    (path := tmp_path / "gts").write_text("old")
    assert cause in clean_run.run("export", path, *arguments, status=1).err
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "old")]


def gts_codes(path):
    """The satellite, the instrument and the international sub-category of the first message."""
    with path.open("rb") as file:
        handle = eccodes.codes_bufr_new_from_file(file)
    subsets = next(unpack(handle))
    codes = subsets[1007][0], subsets[2019][0], eccodes.codes_get(handle, "internationalDataSubCategory")
    eccodes.codes_release(handle)
    return codes


def relabel(archive, platform, grid, where="true"):
    archive.rows(f"UPDATE l2db_store.sounding SET platform = %s, grid = %s WHERE {where}", [platform, grid])
    archive.rows("UPDATE l2db_store.finished_window SET platform = %s", [platform])


def test_the_gts_product_has_the_codes_of_its_instrument(filled, tmp_path):
    filled.rows("DELETE FROM l2db_store.sounding WHERE scan_position > 2")
    for platform, grid, codes in [
        ("NOAA-15", "hirs", (206, 606, 2)),
        ("NOAA-16", "hirs", (207, 606, 2)),
        ("NOAA-17", "hirs", (208, 606, 2)),
        ("NOAA-18", "hirs", (209, 607, 2)),
        ("NOAA-15", "amsu-a", (206, 570, 40)),
        ("Metop-B", "mhs", (3, 203, 40)),
        ("NOAA-20", "atms", (225, 621, 40)),
        ("Metop-C", "iasi", (5, 221, 7)),
    ]:
        relabel(filled, platform, grid)
        filled.run("export", tmp_path / "gts.bufr")
        assert gts_codes(tmp_path / "gts.bufr") == codes


def test_the_shared_hirs_3_file_is_exported_as_hirs_3(shared, archive, tmp_path):
    archive.run("run", shared.parent / "cases" / "level1" / "klm_noaa15_hirs3.l1b")
    archive.run("export", tmp_path / "gts.bufr", "--grid", "hirs", "--quality", "usable,rejected")
    assert gts_codes(tmp_path / "gts.bufr") == (206, 606, 2)


def test_iasi_has_its_level_2_group_in_eps_and_its_level_1_group_still_reads(filled, tmp_path):
    def exported(*selection):
        filled.run("export", path, *selection)
        data, offset, groups = path.read_bytes(), 0, {}
        while offset < len(data):
            header = np.frombuffer(data, RECORD_HEADER, 1, offset)[0]
            if header["subclass"] == eps_layout.SUBCLASS:
                groups[offset] = header["group"]
            offset += int(header["size"])
        return l2db.read_eps(path).attrs["INSTRUMENT_ID"], groups

    path = tmp_path / "out.nat"
    relabel(filled, "Metop-B", "hirs")
    relabel(filled, "Metop-B", "iasi", where="line_number %% 2 = 0")
    name, groups = exported()
    assert (name, set(groups.values())) == ("ATOV", {3, 15})
    filled.rows("DELETE FROM l2db_store.sounding WHERE grid = 'hirs'")
    for selection in ([], ["--grid", "iasi"]):
        name, groups = exported(*selection)
        assert (name, set(groups.values())) == ("IASI", {15})

    product, data = l2db.read_eps(path), bytearray(path.read_bytes())
    for offset in groups:
        data[offset + 1] = 8
    path.write_bytes(data)
    assert l2db.read_eps(path).identical(product)
