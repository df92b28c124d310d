"""The netCDF of AWS, and the horns of its simulated passes on their way to scan lines."""

from dataclasses import replace

import numpy as np
import pytest
from satpy import Scene

from l2db.ingest import sphere
from l2db.ingest.catalogue.instruments import HIRS
from l2db.ingest.catalogue.newer_instruments import MWR
from l2db.ingest.catalogue.schema import Horn
from l2db.ingest.copies import assemble
from l2db.ingest.errors import Problem, Remark
from l2db.ingest.observations import Observations
from l2db.ingest.readers import netcdf_swaths
from l2db.ingest.swath import GEOMETRY, FovFlag, Swath
from l2db.simulation.mwr_netcdf import write_mwr
from l2db.simulation.writers import write_bufr
from support.horns import AWS, assert_satpy_agrees, pass_over, ripples, write, write_unchecked
from support.passes import found_in, items, read_swath

ANGLES = tuple(f"aws_{of}_{kind}_angle" for of in ("satellite", "solar") for kind in ("zenith", "azimuth"))


@pytest.fixture
def swath():
    return pass_over(ripples, 24)


def assert_same(found, swath, fields=GEOMETRY):
    assert (found.platform, found.instrument) == (AWS, MWR)
    np.testing.assert_array_equal(found.time, swath.time)
    np.testing.assert_allclose(found.brightness_temperature, swath.brightness_temperature, atol=0.006)
    for ours, true in zip(found.by_horn(), swath.by_horn(), strict=True):
        for name in fields:
            tolerance = 0.006 if name.endswith("angle") else 6e-5
            np.testing.assert_allclose(getattr(ours, name), getattr(true, name), atol=tolerance)


def test_simulated_horns_are_as_far_apart_as_real_ones(swath):
    first, third = swath.of_horn(0), swath.of_horn(2)
    apart = sphere.unit_vectors(first.latitude, first.longitude) - sphere.unit_vectors(third.latitude, third.longitude)
    assert sphere.EARTH_RADIUS * np.linalg.norm(apart, axis=-1).max() == pytest.approx(370, rel=0.05)
    assert np.abs(first.zenith_angle - third.zenith_angle).max() == pytest.approx(10, rel=0.05)


def test_each_channel_is_read_at_the_places_that_satpy_gives_it(swath, tmp_path):
    name = "W_NO-KSAT-Tromso,SAT,AWS1-MWR-1B-RAD_C_OHB__20250320134851_G_O_20250320114708_20250320132329_C_N____.nc"
    assert_satpy_agrees(path := write_mwr(tmp_path / name, swath))
    assert (swath.longitude < 0).all()  # and the file has them from 0 to 360
    assert_same(found := read_swath(path), swath)
    assert (found.orbit == swath.orbit[0]).all()
    scene = Scene([str(path)], reader="aws1_mwr_l1b_nc")
    scene.load([str(number) for number in (1, 8, 9, 10, 15, 16, 19)])
    for channel in scene:
        horn = found.of_horn(MWR.channel_horns[int(channel.attrs["name"]) - 1])
        np.testing.assert_allclose(channel.attrs["area"].lons, horn.longitude, atol=1e-9)


def test_eps_sterna_with_its_own_scale_and_fills_and_a_wrong_instrument(swath, tmp_path, monkeypatch):
    def change(file):
        file.instrument, file.spacecraft = "MWS", "AWS1"
        temperature = file["data/calibration/toa_brightness_temperature"]
        temperature[:] = 2 * (temperature[:] - 100_000)
        temperature.setncatts({"scale_factor": 5e-4, "add_offset": 100.0, "missing_value": 7, "valid_max": 500_000})
        temperature[1, 2, 3:5] = 7, 500_001
        quality = file.createVariable("quality/L1B_quality_flag", "i1", ("n_scans",))
        quality[:] = np.arange(len(swath)) != 5

    monkeypatch.setattr(netcdf_swaths, "SCANS_AT_ONCE", 8)
    found = read_swath(write(tmp_path / "sterna.nc", swath, change, sterna=True))
    swath.brightness_temperature[1, 2, 3:5] = np.nan
    assert_same(found, swath)
    assert np.flatnonzero(found.flagged(FovFlag.CALIBRATION_WARNING).any(axis=1)).tolist() == [5]


def test_level_1c_and_bufr_have_one_place_for_all_horns_and_lose_to_level_1b(swath, tmp_path):
    alike = swath.copy()
    alike.point_horns_alike()
    assert_same(level_1c := read_swath(write(tmp_path / "1c.nc", swath, level_1c=True)), alike)
    assert_same(bufr := read_swath(write_bufr(tmp_path / "bufr", swath)), alike)
    swath.brightness_temperature[..., 0] = np.nan
    for copies in ((level_1c, swath, bufr), (swath, bufr, level_1c)):
        assert_same(assemble(Observations.joined([Observations.of(each, each.located) for each in copies])), swath)


def test_a_file_needs_only_temperatures_places_and_its_start(swath, tmp_path):
    path = write(tmp_path / "bare.nc", swath, without=(*ANGLES, "time_startscan_utc_earthview", "spacecraft"))
    no_times, no_angles = items(path, Remark)
    assert "the scans have no times" in no_times
    assert "zenith angles are missing" in no_angles
    found = read_swath(path)
    assert_same(found, swath, ("latitude", "longitude", "solar_zenith_angle"))
    np.testing.assert_allclose(found.zenith_angle, swath.zenith_angle, atol=1e-6)
    assert np.isnan(found.horn_zenith_angle).all()


def test_nonsense_times_are_mended_and_a_horns_bad_place_costs_only_that_horn(swath, tmp_path):
    def change(file):
        file["data/navigation/time_startscan_utc_earthview"][7:10] = 0, 1.19, 1e8
        latitude = file["data/navigation/aws_lat"]
        latitude[2, 3, 1:] = -(2**31), 950_000, latitude[2, 3, 3] + 200_000

    path = write(tmp_path / "odd.nc", swath, change)
    assert found_in(path, Problem) == [f"1 mwr FOV has an impossible position for horn {horn}" for horn in (3, 4)]
    assert found_in(path, Remark) == [
        "3 mwr lines had a missing or wrong time, and took one from the line numbers",
        "1 mwr FOV has no place for horn 2, as the file itself says",
    ]
    for name in GEOMETRY:
        getattr(swath, f"horn_{name}")[2, 3] = np.nan
    assert_same(read_swath(path), swath)


@pytest.mark.parametrize(
    ("flavour", "complaint"),
    [
        ({"change": lambda file: file.setncattr("spacecraft", "ST01")}, "unknown satellite ST01, with MWR"),
        ({"change": lambda file: file.setncattr("spacecraft", "NOAA-19")}, "NOAA-19 has no instrument with horns"),
        ({"without": ("aws_lon",)}, "the variable data/navigation/aws_lon is missing"),
        ({"without": ("time_startscan_utc_earthview", "sensing_start_time_utc")}, "give none"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_with_the_cause(swath, tmp_path, flavour, complaint):
    path = write_unchecked(tmp_path / "bad.nc", swath[:2], **flavour)
    (problem,) = found_in(path, Problem | Swath)
    assert complaint in problem


@pytest.mark.parametrize(
    ("instrument", "horns", "complaint"),
    [
        (MWR, MWR.horns[:3], "exactly one horn"),
        (MWR, (*MWR.horns, Horn((9,))), "exactly one horn"),
        (MWR, (Horn(MWR.channel_numbers),), "two horns or more"),
        (HIRS, (Horn((1,)), Horn(HIRS.channel_numbers[1:])), "for microwaves"),
    ],
)
def test_horns_must_share_out_the_channels_of_a_microwave_instrument(instrument, horns, complaint):
    with pytest.raises(ValueError, match=complaint):
        replace(instrument, horns=horns)
