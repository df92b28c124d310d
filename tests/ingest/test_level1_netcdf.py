"""MWS and NASA's ATMS level 1b in netCDF. The files are made up, and Satpy must read the same values from them."""

import gzip

import h5py
import numpy as np
import pytest

from l2db.ingest.readers import netcdf_swaths
from l2db.ingest.reading import Recognised, read_file
from l2db.ingest.stamps import edition_of
from l2db.ingest.swath import NO_ORBIT, FovFlag, Swath
from l2db.ingest.times import SECOND
from support.level1_netcdf import (
    LOWEST,
    MWS_FIELDS,
    MWS_NAME,
    NASA_FIELDS,
    NASA_NAME,
    netCDF4,
    put,
    write_mws,
    write_nasa,
)
from support.passes import at, found_in
from support.patterns import assert_same, clean_lines, outcome, random_pass

PACKINGS = {
    "missing_value": {"kind": "i4", "scale_factor": 1e-3, "add_offset": 0.0, "missing_value": np.int32(LOWEST)},
    "_FillValue": {"kind": "i4", "scale_factor": np.float32(1e-6), "fill": LOWEST},
    "an offset": {"kind": "i2", "scale_factor": 0.005, "add_offset": 250.0, "fill": 32767},
    "netCDF's own fill": {"kind": "u2", "scale_factor": 0.005},
    "floats": {"kind": "f4", "scale_factor": 1.0, "add_offset": 0.0, "missing_value": np.float32(LOWEST)},
}
SATPY_MWS_FIELDS = dict(
    zip(
        MWS_FIELDS,
        ("mws_lat", "mws_lon", "satellite_zenith", "satellite_azimuth", "solar_zenith", "solar_azimuth"),
        strict=True,
    )
)
NASA_TIMES = ("obs_time_tai93", "obs_time_utc")


@pytest.fixture
def mws():
    return random_pass("mws", "Metop-SG-A1")


@pytest.fixture
def atms():
    return random_pass("atms", "NOAA-20")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


@pytest.fixture(params=["mws", "atms"])
def product(request):
    """A swath, and its writer."""
    return request.getfixturevalue(request.param), {"mws": write_mws, "atms": write_nasa}[request.param]


def by_satpy(path, reader, fields, like):
    """A copy of the swath `like`, with every value from Satpy; and Satpy's attributes."""
    from satpy import Scene

    channels = [str(number) for number in like.instrument.channel_numbers]
    scene = Scene([str(path)], reader=reader)
    scene.load([*channels, *fields.values()])
    swath = like.copy()
    swath.brightness_temperature = np.stack([unpacked(scene[name]) for name in channels], axis=-1)
    for field, name in fields.items():
        setattr(swath, field, unpacked(scene[name]) if reader == "atms_l1b_nc" else scene[name].values)
    return swath, scene["1"].attrs


def unpacked(array):
    """Satpy may hand on MWS's temperatures as they are stored, with their scale among the attributes."""
    import xarray

    packing = {
        name: value
        for name, value in array.attrs.items()
        if name in ("scale_factor", "add_offset", "missing_value", "_FillValue")
    }
    return xarray.decode_cf(xarray.Dataset({"values": (array.dims, array.values, packing)}))["values"].values


@pytest.mark.parametrize("packing", PACKINGS)
def test_mws_is_read_with_the_files_own_scale_and_fill_as_satpy_reads_it(tmp_path, mws, packing):
    if packing != "netCDF's own fill":  # which Satpy does not mask
        mws.brightness_temperature[1, 3:9, 4] = np.nan
    path = write_mws(tmp_path / MWS_NAME, mws, packing=PACKINGS[packing], orbit_start=2051, orbit_end=2051)
    found = clean_lines(path)
    assert_same(found, mws, kelvin=0.008)
    assert (set(found.orbit), set(found.flags.flat)) == ({2051}, {0})
    theirs, attributes = by_satpy(path, "mws_l1b_nc", SATPY_MWS_FIELDS, mws)
    assert_same(found, theirs)
    assert attributes["platform_name"] == found.platform.name
    assert np.datetime64(attributes["start_time"], "us").astype(int) == found.time[0]


@pytest.mark.parametrize(("name", "platform"), [("J1", "NOAA-20"), ("SNPP", "Suomi-NPP"), ("JPSS-2", "NOAA-21")])
def test_nasas_atms_is_read_as_satpy_reads_it(tmp_path, name, platform):
    atms = random_pass("atms", platform)
    atms.brightness_temperature[1, 3:9, 4] = np.nan
    path = write_nasa(tmp_path / NASA_NAME, atms, platform=name)
    found = clean_lines(path)
    assert_same(found, atms)
    assert set(found.flags.flat) == {FovFlag.ANTENNA_TEMPERATURE}
    assert_same(found, by_satpy(path, "atms_l1b_nc", NASA_FIELDS, atms)[0])


def test_the_content_tells_the_format_even_in_a_container(path, product):
    swath, write = product
    path.write_bytes(gzip.compress(write(path, swath).read_bytes()))
    assert found_in(path, Recognised) == [Recognised("MWS netCDF" if write is write_mws else "NASA sounder netCDF")]
    assert_same(clean_lines(path), swath)


def test_mws_with_the_older_names(path, mws):
    words = np.array([0, 0, 4, 0, 0, 0])
    found = clean_lines(write_mws(path, mws, old=True, flags={"mws_scanline_quality": words}))
    assert_same(found, mws)
    assert found.flagged(FovFlag.CALIBRATION_WARNING).mean(axis=1).tolist() == [0, 0, 1, 0, 0, 0]


@pytest.mark.parametrize(
    "limits",
    [
        {"valid_range": np.int32([200_000, 280_000])},
        {"valid_min": np.int32(200_000), "valid_max": np.int32(280_000)},
        {"valid_range": np.float32([200, 280])},
    ],
)
def test_values_outside_the_valid_range_or_never_written_are_missing(path, mws, limits):
    temperature = mws.brightness_temperature
    temperature[:] = np.floor(temperature) + 0.5
    temperature[0, 0] = np.nan
    write_mws(path, mws, packing={"kind": "i4", "scale_factor": 1e-3, **limits})
    temperature[(temperature < 200) | (temperature > 280)] = np.nan
    assert_same(clean_lines(path), mws)


def test_netcdfs_own_fill_needs_no_attribute(path, mws):
    mws.brightness_temperature[0, 0] = np.nan
    assert_same(clean_lines(write_mws(path, mws, packing=PACKINGS["netCDF's own fill"])), mws, kelvin=0.008)


def test_a_flag_of_mws_warns_of_the_values_that_are_there(path, mws):
    words = np.zeros(mws.brightness_temperature.shape)
    words[1, 2, 3], words[2, 2, 3], words[3] = 2, 1, np.nan
    mws.brightness_temperature[2, 2, 3] = np.nan
    found = clean_lines(write_mws(path, mws, flags={"mws_brightnesstemp_flag": words}))
    assert_same(found, mws)
    assert np.argwhere(found.flags).tolist() == [[1, 2]]
    assert found.flags[1, 2] == FovFlag.CALIBRATION_WARNING


def test_nasas_quality_removes_just_what_it_names(path, atms):
    quality, state = np.zeros(atms.brightness_temperature.shape), np.zeros(atms.flags.shape)
    quality[0, :, 0], quality[1, 5, 7], state[3, 10] = 1, 2, 2
    found = clean_lines(write_nasa(path, atms, flags={"antenna_temp_qc": quality, "instrument_state": state}))
    atms.brightness_temperature[1, 5, 7] = atms.brightness_temperature[3, 10] = np.nan
    assert_same(found, atms)
    assert np.argwhere(found.flagged(FovFlag.CORRUPT)).tolist() == [[3, 10]]


@pytest.mark.parametrize(("day", "leap_seconds"), [("2012-06-30", 7), ("2016-12-31", 9), ("2017-01-01", 10)])
@pytest.mark.parametrize("without", NASA_TIMES)
def test_either_of_nasas_times_gives_utc(path, day, leap_seconds, without):
    atms = random_pass("atms", "Suomi-NPP", lines=2, start=f"{day}T12:00")
    assert_same(
        clean_lines(write_nasa(path, atms, leap_seconds=leap_seconds, without=[without], platform="SNPP")), atms
    )


def test_nasas_file_cut_down_to_some_channels(path, atms):
    write_nasa(path, atms, channels=[22, 5, 6])
    atms.brightness_temperature[..., [*range(4), *range(6, 21)]] = np.nan
    assert_same(clean_lines(path), atms)


def test_angles_that_the_file_lacks_are_computed(path, product):
    swath, write = product
    angles = [*list(MWS_FIELDS.values())[2:], *list(NASA_FIELDS.values())[2:]]
    found = clean_lines(write(path, swath, without=angles))
    np.testing.assert_allclose(found.zenith_angle, swath.zenith_angle, atol=0.02)
    np.testing.assert_allclose(found.solar_zenith_angle, swath.solar_zenith_angle, atol=0.02)


def test_scans_with_no_times_follow_the_start_unless_there_is_a_gap(path, product):
    swath, write = product
    without = ["mws_scantime_utc", *NASA_TIMES]
    found, problems, (remark,) = outcome(write(path, swath, without=without))
    assert (problems, "the scans have no times" in remark) == ([], True)
    assert np.abs(found.time - swath.time).max() < SECOND
    found, (problem,), _ = outcome(write(path, swath[np.array([0, 1, 5])], without=without))
    assert (found, "3 of them do not fit" in problem) == (None, True)


def test_scans_of_fill_are_passed_over_and_fovs_with_no_place_are_counted(path, product):
    swath, write = product
    swath.latitude[2] = swath.longitude[2] = swath.brightness_temperature[2] = np.nan
    swath.latitude[4, :3] = swath.longitude[4, :3] = swath.brightness_temperature[4, :3] = np.nan
    found, problems, (remark,) = outcome(write(path, swath))
    assert_same(found, swath[np.array([0, 1, 3, 4, 5])])
    assert (problems, remark.startswith(f"3 {swath.instrument.name} FOVs have no place")) == ([], True)


def test_a_missing_or_wrong_scan_time_is_mended(path):
    mws = random_pass("mws", "Metop-SG-A1", lines=12)
    with h5py.File(write_mws(path, mws), "r+") as file:
        file["data/navigation/mws_scantime_utc"][[3, 8]] = [-9e9, 0]
    found, problems, (remark,) = outcome(path)
    assert_same(found, mws)
    assert (problems, remark.startswith("2 mws lines had a missing or wrong time")) == ([], True)


def test_the_epoch_and_the_unit_of_time_are_the_files(path, mws):
    with h5py.File(write_mws(path, mws), "r+") as file:
        times = file["data/navigation/mws_scantime_utc"]
        times[:] = (mws.time - at("2025-10-05T13:00")) / 1000
        times.attrs["units"] = "milliseconds since 2025-10-05T13:00:00Z"
    assert_same(clean_lines(path), mws)


def test_a_file_of_two_orbits_gives_no_number(path, mws):
    assert set(clean_lines(write_mws(path, mws, orbit_start=7, orbit_end=8)).orbit) == {NO_ORBIT}


def test_the_time_of_creation_is_the_edition(path, mws, atms):
    def edition():
        (lines,) = found_in(path, Swath)
        return edition_of(lines.stamp[0, 0]) * SECOND

    write_nasa(path, atms, date_created="2025-10-05T19:00:00Z")
    assert edition() == at("2025-10-05T19:00")
    write_mws(path, mws)
    assert edition() == 0
    write_mws(path, mws, product_name=MWS_NAME)
    assert edition() == at("2026-01-05T14:06:11")
    with netCDF4.Dataset(path, "a") as file:
        put(file.createGroup("status/processing"), "creation_time_utc", (), 2200 * 86_400, "f8")
    assert edition() == at("2026-01-09")


@pytest.mark.parametrize(
    ("write", "changes", "cause"),
    [
        (write_mws, {"without": ["mws_lat"]}, "the variable data/navigation/mws_lat is missing"),
        (write_mws, {"without": ["mws_toa_brightness_temperature"]}, "mws_toa_brightness_temperature is missing"),
        (write_mws, {"without": ["spacecraft"]}, "the attribute spacecraft is missing"),
        (write_mws, {"without": ["mws_scantime_utc", "sensing_start_time_utc"]}, "the scans have no times"),
        (write_mws, {"spacecraft": "SGA9"}, "unknown satellite SGA9, with MWS"),
        (write_mws, {"spacecraft": "Metop-B"}, "Metop-B has no mws"),
        (write_nasa, {"without": ["lon"]}, "the variable lon is missing"),
        (write_nasa, {"without": ["antenna_temp"]}, "is not ATMS level 1b"),
        (write_nasa, {"instrument": "CrIS"}, "this netCDF is of CrIS"),
        (write_nasa, {"channels": [3, 3]}, "does not hold numbers from 1 to 22, each once"),
    ],
)
def test_a_refusal_names_its_cause(path, mws, atms, write, changes, cause):
    found, (problem,), _ = outcome(write(path, mws if write is write_mws else atms, **changes))
    assert (found, cause in problem) == (None, True), problem


@pytest.mark.parametrize(
    ("variable", "attribute", "value", "cause"),
    [
        ("mws_lat", "scale_factor", 0.0, "mws_lat has the scale 0"),
        ("mws_lat", "scale_factor", "small", "scale_factor of /data/navigation/mws_lat is no number"),
        ("mws_scantime_utc", "units", "months since 2020-01-01", "has the units 'months since"),
    ],
)
def test_attributes_that_make_no_sense_are_refused(path, mws, variable, attribute, value, cause):
    with h5py.File(write_mws(path, mws), "r+") as file:
        file[f"data/navigation/{variable}"].attrs[attribute] = value
    found, (problem,), _ = outcome(path)
    assert (found, cause in problem) == (None, True), problem


def test_another_instruments_shape_too_many_scans_and_no_data_are_refused(path, mws, atms):
    assert "has the shape 6 by 96 by 22, and should be n by 95 by 24" in outcome(write_mws(path, atms))[1][0]
    mws.latitude[:] = mws.brightness_temperature[:] = np.nan
    assert outcome(write_mws(path, mws))[1] == ["no scan in it has a place or a temperature"]
    with h5py.File(path, "w") as file:
        file.create_dataset("antenna_temp", (10**9, 96, 22), "f4", chunks=(1, 96, 22))
    assert outcome(path)[1] == ["/antenna_temp has more than 100000 scans"]


def test_a_file_that_is_cut_short_is_refused(path, product):
    swath, write = product
    path.write_bytes(write(path, swath).read_bytes()[:-2000])
    found, (problem,), _ = outcome(path)
    assert (found, "cut short" in problem) == (None, True)


def test_a_variable_whose_header_is_damaged_is_not_taken_for_an_absent_one(path, atms):
    with h5py.File(write_nasa(path, atms)) as file:
        start = h5py.h5o.get_info(file["sat_zen"].id).addr
    data = path.read_bytes()
    path.write_bytes(data[:start] + bytes(16) + data[start + 16 :])
    assert outcome(path)[:2] == (None, ["the dataset /sat_zen is corrupt"])


def test_a_corrupt_block_costs_only_its_own_scans(path, atms, monkeypatch):
    monkeypatch.setattr(netcdf_swaths, "SCANS_AT_ONCE", 2)
    with h5py.File(write_nasa(path, atms, without=["antenna_temp"]), "r+") as file:
        file.create_dataset("antenna_temp", data=atms.brightness_temperature, chunks=(2, 96, 22), compression="gzip")
        file["antenna_temp"].id.write_direct_chunk((2, 0, 0), b"no deflate stream")
    found, (problem,), _ = outcome(path)
    assert_same(found, atms[np.array([0, 1, 4, 5])])
    assert problem.startswith("the block of scans 3 to 4 is corrupt")


def test_other_products_of_these_makers_are_refused_by_name_and_are_no_forecasts(path, atms):
    with netCDF4.Dataset(write_nasa(path, atms, without=["antenna_temp"]), "a") as file:
        put(
            file,
            "air_temp",
            ("atrack", "xtrack", "channel"),
            atms.brightness_temperature,
            standard_name="air_temperature",
        )
    assert list(read_file(path))[1:] == ["the variable antenna_temp is missing, so this netCDF is not ATMS level 1b"]
    with netCDF4.Dataset(path, "w") as file:
        file.instrument = "ICI"
        put(file.createGroup("data/measurement_data"), "ici_radiance_183", (), 1.0)
    assert list(read_file(path)) == ["this netCDF of ICI holds no level 1 that l2db can read"]
