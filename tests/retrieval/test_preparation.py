from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from threading import Barrier, BrokenBarrierError

import numpy as np
import pytest

from l2db.ingest import sphere
from l2db.ingest.auxiliary import ImagerScene
from l2db.ingest.catalogue import instrument_named, platform_named
from l2db.ingest.swath import FovFlag
from l2db.retrieval import channels as channels_module
from l2db.retrieval.bias import default_in_force, write_default
from l2db.retrieval.flags import Flag, Reason, has, has_reason
from l2db.retrieval.prepare import infrared
from l2db.retrieval.prepare.cleaning import clean
from l2db.retrieval.prepare.grids import line_numbers
from l2db.retrieval.prepare.mapping import Mapper
from l2db.retrieval.prepare.topography import footprint_surface
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import Footprints, SurfaceType
from l2db.simulation.radiances import observe
from l2db.simulation.weather import Weather
from support.passes import PACIFIC, POLE, START, at, soundings_of, swath_of, swaths_of

DATE_LINE = at("2024-03-20T13:19:20")


def near(swath, place, km):
    return (
        sphere.EARTH_RADIUS * np.linalg.norm(sphere.unit_vectors(swath.latitude, swath.longitude) - place, axis=-1) < km
    )


def test_range_stuck_and_jump_checks_remove_only_what_failed():
    swath = swath_of("amsu-a")
    values = swath.brightness_temperature
    values[1, 4, 0], values[3, :, 1] = 400, 222.22
    values[6, :, 4] += 20
    cleaned = clean(swath, Science(instruments={"amsu-a": {"jump": 18}}))
    assert np.isnan(cleaned.temperature).sum() == 1 + 30 + 30
    assert [
        np.unique(np.nonzero(has(cleaned.flags, name))[0]).tolist()
        for name in (Flag.OUT_OF_RANGE, Flag.STUCK_VALUE, Flag.LINE_JUMP)
    ] == [[1], [3], [6]]


def test_the_antenna_correction_is_made_once_and_only_where_it_is_lacking():
    swath = swath_of("amsu-a")
    untouched = clean(swath, Science()).temperature
    swath.flags[:6] = FovFlag.ANTENNA_TEMPERATURE
    change = (clean(swath, Science()).temperature - untouched)[..., :5]
    assert 0 < change[:6].min() < change[:6].max() < 4
    assert not change[6:].any()
    assert (clean(swath, Science(preparation={"antenna_correction": False})).temperature == untouched).all()


def test_a_fixed_scan_bias_is_added_by_position():
    swath, correction = swath_of("amsu-a"), np.linspace(-1, 1, 30)
    settings = Science(
        preparation={
            "scan_bias": [
                {"platform": "noaa 19", "instrument": "AMSU-A", "channels": [4], "correction": correction.tolist()}
            ]
        }
    )
    change = clean(swath, settings).temperature - clean(swath, Science()).temperature
    assert change[..., 3] == pytest.approx(np.tile(correction, (12, 1)), abs=1e-4)
    assert not np.delete(change, 3, axis=-1).any()


def test_the_default_scan_bias_is_removed_unless_it_is_turned_off():
    swath, without = swath_of("atms", "NOAA-20", seconds=24), Science(preparation={"default_bias": False})
    removed = clean(swath, without).temperature - clean(swath, Science()).temperature
    default = default_in_force(swath.platform, swath.instrument, Science())
    assert np.abs(default).max() > 0.3
    assert removed[..., 0] == pytest.approx(np.tile(default[:, 0], (len(swath), 1)), abs=1e-3)


def test_the_simulator_adds_the_bias_that_the_default_removes(tmp_path):
    platform, atms = platform_named("NOAA-20"), instrument_named("atms")
    slope = np.linspace(-2, 2, 96)[:, None] + np.zeros(22)
    write_default(tmp_path, platform, atms, slope, "made up")
    own, usual = (observe(platform, atms, START, 8, Weather(1, each)) for each in (tmp_path, None))
    assert own.brightness_temperature - slope == pytest.approx(
        usual.brightness_temperature - default_in_force(platform, atms, Science()), abs=1e-3
    )
    cleaned = clean(own, Science(coefficients=tmp_path)).temperature
    assert cleaned == pytest.approx(clean(usual, Science()).temperature, abs=1e-3)


def test_narrow_beams_are_widened_to_those_of_the_temperature_channels():
    swath = swath_of("atms", "NOAA-20", seconds=24)
    before = clean(swath, Science()).temperature
    swath.brightness_temperature[4, 40, [0, 2, 16]] -= 10
    response = (before - clean(swath, Science()).temperature) / 10
    assert response[4, 40, [0, 2]] == pytest.approx(1, abs=1e-4)
    assert response[..., 16].sum() == pytest.approx(1, abs=1e-3)
    # Beams are Gaussian, so their variances add.
    spread = response[..., 16].sum(axis=0) @ ((np.arange(96) - 40) * swath.instrument.step_angle) ** 2
    assert np.sqrt(1.1**2 + 8 * np.log(2) * spread) == pytest.approx(2.2, rel=0.01)
    unmatched = clean(swath, Science(preparation={"match_beams": False, "default_bias": False}))
    assert (unmatched.temperature[..., 16] == swath.brightness_temperature[..., 16]).all()


def test_the_surface_under_a_footprint():
    land, elevation, _ = footprint_surface(np.array([0.0, 32, -90, 38.7, 0]), np.array([-30.0, 88, 0, -9.4, 180]), 100)
    assert land[[0, 1, 2, 4]].tolist() == [0, 1, 1, 0]
    assert 0.2 < land[3] < 0.8
    assert elevation[:3] == pytest.approx([0, 4900, 2800], abs=350)


@pytest.mark.parametrize("start", [START, POLE, DATE_LINE])
@pytest.mark.parametrize(
    ("source", "method", "km"), [("amsu-a", "bilinear", 1.5), ("amsu-a", "nearest", 35), ("mhs", "gaussian", 6)]
)
def test_mapping_the_coordinates_themselves_gives_each_target_its_own_place(start, source, method, km):
    swath, target = swath_of(source, start=start), swath_of("hirs", start=start)[slice(2, -2)]
    places = target.latitude.ravel(), target.longitude.ravel()
    weights = Mapper(swath).weights(*places, method, 20.0)
    mapped = weights.mean(sphere.unit_vectors(swath.latitude, swath.longitude))
    missed = sphere.EARTH_RADIUS * np.linalg.norm(mapped - sphere.unit_vectors(*places), axis=1)
    assert weights.reached.all()
    assert np.median(missed) < km
    assert missed.max() < 90


def test_nothing_is_mapped_across_a_gap_or_far_beyond_the_swath():
    swath = swath_of("amsu-a")
    holed = Mapper(swath[np.r_[0:4, 8:12]])
    reached = holed.weights(swath.latitude[:, 15], swath.longitude[:, 15], "bilinear", 20.0).reached
    assert reached.tolist() == [True] * 4 + [False] * 4 + [True] * 4
    assert not holed.weights(swath.latitude[:2, 0], swath.longitude[:2, 0] - 5, "bilinear", 20.0).reached.any()


def test_line_numbers_ignore_gaps_and_times_cut_to_the_second():
    swath = swath_of("hirs")
    numbers, kept = line_numbers(swath), np.r_[0:3, 9:15]
    assert (np.diff(numbers) == 1).all()
    assert (line_numbers(replace(swath, time=swath.time // 10**6 * 10**6)[kept]) == numbers[kept]).all()


@pytest.mark.parametrize(("grid", "positions"), [("auto", 56), ("hirs", 56), ("amsu-a", 30), ("mhs", 90)])
def test_the_grid_can_be_chosen(grid, positions):
    found = soundings_of(swaths_of(seconds=24), mapping={"grid": grid})
    assert found.scan_position.max() == positions
    assert has(found.flags, Flag.INFRARED_USED).mean() > 0.7
    assert (found.quality < 2).mean() > 0.95


def test_sub_sampling_keeps_the_warmest_fov_of_each_box():
    swaths = swaths_of(start=PACIFIC, seconds=48)
    every, some = soundings_of(swaths), soundings_of(swaths, mapping={"box": (4, 2)})
    boxes = [each.line_number // 2 * 100 + (each.scan_position - 1) // 4 for each in (every, some)]
    assert sorted(boxes[1]) == sorted(set(boxes[0]))
    assert some.brightness_temperature[:, 7].tolist() == [
        every.brightness_temperature[boxes[0] == box, 7].max() for box in boxes[1]
    ]


def test_a_convective_cell_is_found_and_screening_leaves_out_its_channels():
    swaths = swaths_of(start=PACIFIC, seconds=48)
    calm = soundings_of(swaths)
    centre = sphere.unit_vectors(swaths["hirs"].latitude[3, 28], swaths["hirs"].longitude[3, 28])
    swaths["amsu-a"].brightness_temperature[near(swaths["amsu-a"], centre, 70), 14] -= 70
    swaths["mhs"].brightness_temperature[near(swaths["mhs"], centre, 50)] -= [45, 90, 10, 30, 60]
    swaths["mhs"].brightness_temperature[9, 10, 0] += 25
    found = soundings_of(swaths)
    inside, outside = near(found, centre, 25), ~near(found, centre, 250)
    assert not has(calm.flags, Flag.SCATTERING, Flag.NWCSAF_RAIN, Flag.CIRRUS, Flag.SEA_ICE, Flag.MHS_SPIKE).any()
    assert (calm.surface_type == SurfaceType.SEA).mean() > 0.9
    for name in (Flag.SCATTERING, Flag.CROSBY_RAIN, Flag.NWCSAF_RAIN, Flag.MHS_AMSU_MISMATCH):
        assert has(found.flags, name)[inside].any(), name
    assert has(found.flags, Flag.MHS_INHOMOGENEOUS).any()
    assert has(soundings_of(swaths, mapping={"grid": "mhs"}).flags, Flag.MHS_SPIKE)[9 * 90 + 10]
    assert has_reason(found.reasons, Reason.PRECIPITATION)[inside].all()
    assert not has_reason(found.reasons, Reason.PRECIPITATION)[outside].any()
    assert np.isnan(soundings_of(swaths, microwave={"precipitation": "screen"}).residual[inside, -6:]).all()


def test_sea_ice_is_seen_near_the_pole():
    found = soundings_of(swaths_of(start=POLE, seconds=48))
    frozen = has(found.flags, Flag.SEA) & (found.surface_air_temperature < 252)
    assert frozen.sum() > 20
    assert has(found.flags, Flag.SEA_ICE)[frozen].mean() > 0.9


@pytest.mark.parametrize(("sun", "light"), [(40.0, Flag.DAY), (85.0, Flag.TWILIGHT), (130.0, Flag.NIGHT)])
def test_hirs_cloud_tests_by_day_and_night(sun, light):
    swaths = swaths_of(start=PACIFIC, seconds=48)
    swaths["hirs"].solar_zenith_angle[:] = sun
    swaths["hirs"].brightness_temperature[3, 20, [7, 17]] = 205, 230
    found = soundings_of(swaths)
    assert has(found.flags, light).all()
    for name in (Flag.HIRS_COLD, Flag.HIRS_UNEVEN, Flag.HIRS_WINDOW_DIFFERENCE, Flag.AMSU_TEST_CLOUDY):
        assert has(found.flags, name)[3 * 56 + 20], name
    assert has(found.flags, Flag.HIRS_COLD).sum() == 1


def test_an_imager_scene_is_reduced_to_each_footprint():
    swaths = swaths_of(start=PACIFIC, seconds=24)
    latitude, longitude = swaths["hirs"].latitude[1, 27], swaths["hirs"].longitude[1, 27]
    north, east = (each.ravel() for each in np.mgrid[-0.15:0.15:30j, -0.15:0.15:30j])
    pixels = np.array([latitude + north, longitude + east, north > 0, 0 * north + 240, 0 * north + 296], np.float32)
    found = soundings_of(swaths, scenes=[ImagerScene(None, PACIFIC, pixels)], clouds={"imager_required": True})
    row = 56 + 27
    assert (found.imager_cloud_fraction[row], found.imager_top_temperature[row]) == pytest.approx((0.5, 240), abs=0.03)
    assert has(found.flags, Flag.IMAGER_CLOUDY)[row]
    assert has_reason(found.reasons, Reason.IMAGER_MISSING)[[0, row]].tolist() == [True, False]


def test_sun_glint_needs_water_and_the_sun_opposite_the_satellite():
    footprints = Footprints(
        solar_zenith_angle=np.full(3, 30.0),
        solar_azimuth_angle=np.full(3, 100.0),
        zenith_angle=np.full(3, 35.0),
        azimuth_angle=np.array([280.0, 100, 280]),
        land_fraction=np.array([0, 0, 1]),
    )
    flags = infrared.illumination(footprints, Science().preparation)
    assert has(flags, Flag.SUN_GLINT).tolist() == [True, False, False]


def test_the_avhrr_clusters_and_cloud_fraction_of_iasi_are_tested():
    swaths = swaths_of("Metop-C", seconds=16)
    clusters = swaths["iasi"].clusters = np.zeros((2, 120, 7, 13), np.float32)
    clusters[..., :2, 0], clusters[..., :2, 1:7] = 0.5, 100
    clusters[1, :, 1, 1:7], swaths["iasi"].cloud_fraction[:] = 80, [[0], [0.5]]
    found = soundings_of(swaths)
    assert found.inhomogeneity[[0, 120]] == pytest.approx([0, 10 / 90])
    for name in (Flag.HOMOGENEITY_TEST_CLOUDY, Flag.IMAGER_CLOUDY):
        assert has(found.flags, name).tolist() == [False] * 120 + [True] * 120


def test_threads_that_start_together_share_one_set_of_channels(monkeypatch):
    both_began, load, swath = Barrier(2), channels_module.load_climatology, swath_of("amsu-a")

    def slowly(folder):
        with suppress(BrokenBarrierError):
            both_began.wait(0.2)
        return load(folder)

    monkeypatch.setattr(channels_module, "load_climatology", slowly)
    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(lambda _: channels_module.channel_set(swath.platform, None, 321.0), range(2))
    assert first is second
