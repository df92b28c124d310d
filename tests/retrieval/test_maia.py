"""The cloud mask of AVHRR: each test on a pixel, and the whole on simulated scenes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from avhrr_scenes import judged_pixels, period_of, retrieval_errors, rough_forecast, simulated
from harness import rms

from l2db.ingest import sphere
from l2db.ingest.auxiliary import ImagerScene
from l2db.ingest.catalogue import platform_named
from l2db.ingest.catalogue.instruments import HIRS
from l2db.ingest.times import HOUR, SECOND
from l2db.retrieval.flags import Flag, has
from l2db.retrieval.maia.mask import is_cloudy
from l2db.retrieval.maia.pixels import Pixels, pixels_in
from l2db.retrieval.maia.statistics import Mask, summarise
from l2db.retrieval.maia.thresholds import Thresholds
from l2db.retrieval.pipeline import collocate
from l2db.retrieval.settings import Science
from l2db.simulation.weather import Weather
from support.passes import PACIFIC, WEATHER, at

NIGHT = {"sun_cosine": -0.5, "phase_cosine": -0.5, "a1": 0, "a2": 0}
TWILIGHT = {"sun_cosine": 0.07, "phase_cosine": 0.07, "a1": 0.012, "a2": 0.006}
DAY = {"sun_cosine": 0.5, "phase_cosine": 0.5, "a1": 0.03, "a2": 0.015, "t3": 292}
GLINT = {"sun_cosine": 0.98, "phase_cosine": 0.98, "a1": 0.17, "a2": 0.17}
LAND = {"has_land": True, "has_sea": False, "open_sea": False}
COAST = LAND | {"has_sea": True}
FROZEN = {"t4": 260, "t5": 259.7, "least_t4": 255, "open_sea": False, "a1": 0.38, "a2": 0.34}


def pixels_with(*changes):
    """Each is clear sea at 290 K, seen from straight above, but for its changes."""
    seen = {"fov": 0, "a3": np.nan, "t3": 290, "t4": 289, "t5": 288, "local_deviation": 0.1, "view_cosine": 1}
    limits = {"least_t4": 285, "most_t4_t5": 2, "most_t4_t3": 1, "most_t3_t5": 4, "wind_speed": 7, "elevation": 0}
    surface = {"has_land": False, "has_sea": True, "open_sea": True, "desert": False, "skin_temperature": 291}
    rest = {"clear_sky": [290, 289, 288], "skin_gain": [3, -2], "line": 0, "sample": 0}
    rows = [seen | limits | surface | rest | each for each in changes]
    return [
        kind(**{name: np.array([row[name] for row in rows]) for name in kind.__dataclass_fields__})
        for kind in (Pixels, Thresholds)
    ]


CLEAR = {
    "sea by night": NIGHT,
    "sea at twilight": TWILIGHT,
    "sea by day, when 3.7 micrometres has sunlight": DAY | {"t3": 295},
    "uneven land": NIGHT | LAND | {"local_deviation": 1},
    "sand by night": NIGHT | LAND | {"t3": 284, "t5": 290},
    "known desert by night": NIGHT | LAND | {"t3": 286.5, "desert": True},
    "sand by day": DAY | LAND | {"a1": 0.18, "a2": 0.21},
    "fields on a coast": DAY | COAST | {"a1": 0.05, "a2": 0.15},
    "glint": GLINT | {"t3": 319},
    "snow": DAY | LAND | FROZEN | {"t3": 268},
    "sea ice, at 1.6 micrometres": DAY | FROZEN | {"t3": np.nan, "a3": 0.04},
}
CLOUDY = {
    "cold": NIGHT | {"t3": 281, "t4": 280, "t5": 279},
    "cirrus": DAY | {"t5": 286},
    "cirrus by night": NIGHT | {"t3": 294},
    "fog": NIGHT | LAND | {"t3": 286.5},
    "fog at twilight": TWILIGHT | {"t3": 286},
    "bright at twilight": TWILIGHT | {"a2": 0.04},
    "uneven sea": NIGHT | {"local_deviation": 0.5},
    "bright sea": DAY | {"a2": 0.1},
    "warm, grey and bright over land": DAY | LAND | {"a1": 0.18, "a2": 0.17},
    "grey on a coast": DAY | COAST | {"a1": 0.09, "a2": 0.07},
    "in glint": GLINT | {"t3": 300},
    "water cloud over snow": DAY | LAND | FROZEN | {"t3": 295},
    "water cloud over ice, at 1.6 micrometres": DAY | FROZEN | {"t3": np.nan, "a3": 0.25},
    "cirrus over snow": DAY | LAND | FROZEN | {"t3": 268, "t5": 257},
}


@pytest.mark.parametrize("case", CLEAR | CLOUDY)
def test_a_pixel_is_judged(case):
    assert is_cloudy(*pixels_with((CLEAR | CLOUDY)[case])).tolist() == [case in CLOUDY]


def test_the_statistics_of_a_footprint():
    opaque = [NIGHT | {"t3": top, "t4": top, "t5": top - 0.5} for top in (250, 254)]
    thin, warm = NIGHT | {"t3": 280, "t4": 270, "t5": 266}, NIGHT | {"t4": 290, "t5": 288.5}
    pixels, limits = pixels_with(NIGHT, warm, *opaque, thin, NIGHT | LAND | {"fov": 2})
    analysis, found = summarise(Mask(pixels, limits, is_cloudy(pixels, limits)), 3)
    expected = [[0.6, np.nan, 0], [252, np.nan, np.nan], [292, np.nan, 289 + 1.58 + 1.16]]
    assert np.array(analysis) == pytest.approx(np.array(expected), nan_ok=True)
    assert {name.removeprefix("avhrr_"): values[0] for name, values in found.arrays().items()} == pytest.approx(
        {
            "temperature_3b": 272.8,
            "temperature_4": 270.6,
            "temperature_5": 269.1,
            "clear_temperature_3b": 290,
            "clear_temperature_4": 289.5,
            "clear_temperature_5": 288.25,
            "deviation": np.std([289, 290, 250, 254, 270]),
            "clear_deviation": 0.5,
            "black_body_fraction": 0.4,
            "top_deviation": 2,
            "prior_skin_temperature": 291,
        }
    )


@cache
def pacific(platform="NOAA-19"):
    return simulated(platform_named(platform), PACIFIC, 13, WEATHER)[0]


def fovs_of(inputs):
    return next(collocate(inputs, *period_of(inputs), Science()))[2]


def test_a_footprint_is_an_ellipse_that_grows_along_the_scan():
    lines, fovs = pacific().avhrr, fovs_of(pacific())
    pixels = pixels_in(lines, fovs, HIRS.footprint)
    places = lines.places()[pixels.line, pixels.sample]
    reach = np.linalg.norm(places - sphere.unit_vectors(fovs.latitude, fovs.longitude)[pixels.fov], axis=1)
    for position, half_length, lines_across in ((28, 10, 6), (1, 34, 11)):
        own = pixels.fov == np.flatnonzero(fovs.scan_position == position)[0]
        assert 0.85 * half_length < reach[own].max() * sphere.EARTH_RADIUS < 1.05 * half_length
        assert len(set(pixels.line[own])) == pytest.approx(lines_across, abs=1)
    assert not len(pixels_in(replace(lines, time=lines.time + 40 * SECOND), fovs, HIRS.footprint))


def test_an_outside_analysis_takes_precedence():
    own = fovs_of(pacific())
    row = np.flatnonzero(own.imager_cloud_fraction == 0)[0]
    outside = ImagerScene(None, PACIFIC, np.array([[own.latitude[row]], [own.longitude[row]], [1], [240], [np.nan]]))
    swath = pacific().swaths[HIRS].copy()
    swath.cloud_fraction[-1, -1] = 0.123
    found = fovs_of(replace(pacific(), scenes=[outside], swaths=pacific().swaths | {HIRS: swath}))
    assert found.imager_cloud_fraction[[row, -1]] == pytest.approx([1, 0.123])
    assert np.flatnonzero(~has(found.flags, Flag.AVHRR_MASK_USED)).tolist() == [row, len(found) - 1]
    np.testing.assert_array_equal(found.avhrr_temperature_4, own.avhrr_temperature_4)


def test_iasi_has_the_mask_though_its_platform_has_no_hirs():
    found = fovs_of(pacific("Metop-C"))
    window = found.brightness_temperature[:, 0 : found.brightness_temperature.shape[1] - 20].max(axis=1)
    assert has(found.flags, Flag.AVHRR_MASK_USED).mean() > 0.95
    assert np.nanmedian(np.abs(found.avhrr_temperature_4 - window)) < 3


def test_footprints_that_have_no_radiances_or_only_infrared_ones():
    swath = pacific().swaths[HIRS].copy()
    swath.brightness_temperature[0] = np.nan
    found = fovs_of(replace(pacific(), swaths={HIRS: swath}))
    assert has(found.flags, Flag.AVHRR_MASK_USED).tolist() == [False] * 56 + [True] * (len(found) - 56)


@cache
def orbit():
    """Six scenes round it, of weather that the mask was not tuned on."""
    weather, start = Weather(21), at("2024-05-10T03:00")
    platforms = 3 * [platform_named("NOAA-18"), platform_named("Metop-A")]
    cases = [simulated(each, start + 1100 * SECOND * index, 7, weather) for index, each in enumerate(platforms)]
    return weather, rough_forecast(weather, start + HOUR), cases


@pytest.mark.parametrize(
    ("with_forecast", "most_wrong", "amount_error"),
    [
        (True, {"day": 0.029, "night": 0.074, "thin cloud": 0.125, "low cloud": 0.01, "broken cloud": 0.027}, 0.096),
        (False, {"day": 0.031, "night": 0.077, "thin cloud": 0.148, "low cloud": 0.014, "clear": 0.042}, 0.096),
    ],
)
def test_the_mask_is_right_by_day_and_night_and_improves_the_cloud_amount(with_forecast, most_wrong, amount_error):
    weather, forecast, cases = orbit()
    cases = [(replace(inputs, forecasts=forecast * with_forecast), scene) for inputs, scene in cases]
    pixels = pd.concat([judged_pixels(*case) for case in cases])
    for kind, most in most_wrong.items():
        assert 1 - pixels.right[pixels[kind]].mean() < most, kind
    errors = pd.concat([retrieval_errors(inputs, weather) for inputs, _ in cases]).apply(rms)
    assert errors["cloud amount with AVHRR"] < min(amount_error, errors["cloud amount without"])
    assert errors["skin temperature of the clear pixels"] < 1.35
