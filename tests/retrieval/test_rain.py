"""Soundings through rain and ice: on passes that l2db simulates, on CRTM's simulations and on real granules."""

from functools import cache

import numpy as np
import pytest
import real_weather
import tropics
from harness import NO_DEFAULT_BIAS, fresh_archive, l2db, rms

from l2db.ingest.catalogue import platform_named
from l2db.ingest.times import SECOND
from l2db.retrieval import atmosphere
from l2db.retrieval.flags import Reason, has_reason
from l2db.retrieval.forward.layout import HUMIDITY, TEMPERATURE
from l2db.retrieval.forward.model import secant_of
from l2db.retrieval.guess.classes import with_freezing_levels
from l2db.retrieval.inverse import elements, precipitation
from l2db.retrieval.inverse.operator import linearise, viewing_geometry
from l2db.retrieval.pipeline import channels_for, collocate
from l2db.retrieval.prepare.collocation import Inputs
from l2db.retrieval.rain_or_clear import precipitating
from l2db.retrieval.settings import Science
from support.passes import PRESSURE, START, WEATHER, over_tropical_sea, soundings_of, swaths_of, temperature_errors

PLATFORMS = ["NOAA-20", "Metop-C", "NOAA-16"]  # ATMS; AMSU-A with MHS; AMSU-A with AMSU-B
SOUNDED = (PRESSURE >= 100) & (PRESSURE <= 850)
# g/m3 of rain, and then kg/m2 in each slab of snow and of graupel
LIGHT, DEEP = (0.1, 0.2, 0.1, 0.02, 0.05, 0.02, 0.01), (0.7, 0.8, 1.0, 0.6, 1.5, 1.5, 0.6)
STRATIFORM = (0.2, 0.5, 0.4, 0.1, 0.2, 0.1, 0.03)
NO_BIAS = {"default_bias": False, "use_failed_channels": True}


def raining_states(latitude, longitude, amounts):
    states, basis = WEATHER.at(latitude, longitude)[0], WEATHER.basis
    moist = np.log(0.75 * atmosphere.saturation_humidity(basis.profile(states, TEMPERATURE), basis.pressure))
    humidity = np.where(basis.pressure > 350, moist, basis.profile(states, HUMIDITY))
    states[:, elements.SCORES[HUMIDITY]], states[:, elements.LIQUIDS] = basis.scores(humidity, HUMIDITY), 0.2
    states = np.pad(states, ((0, 0), (0, elements.PRECIPITATING_SIZE - elements.SIZE)))
    states[:, elements.HYDROMETEORS], states[:, elements.FILLS] = np.log(amounts), 2
    return states


def microwave_pass(platform):
    swaths = swaths_of(platform, over_tropical_sea(platform), 24)
    return {name: swath for name, swath in swaths.items() if not swath.instrument.infrared}


@cache
def in_rain(platform, amounts, treatment="retrieve"):
    swaths, random = microwave_pass(platform), np.random.default_rng(0)
    for swath in swaths.values():
        channels = channels_for(platform_named(platform), swath.instrument, swath.time[0], Science())
        states = raining_states(swath.latitude.ravel(), swath.longitude.ravel(), amounts)
        secant = np.repeat(secant_of(swath.zenith_angle.reshape(-1, 1)), len(channels), axis=1)
        ground = np.full(len(states), atmosphere.STANDARD_PRESSURE)
        geometry = viewing_geometry(secant, ground, swath.solar_zenith_angle.ravel())
        scene = linearise(channels.operator, with_freezing_levels(channels, geometry, states), states, False)[0]
        scene += channels.noise(Science(), scene) * random.normal(size=scene.shape)
        swath.brightness_temperature[swath.located] = scene[:, channels.slices[swath.instrument]]
    return soundings_of(swaths, preparation=NO_BIAS, microwave={"precipitation": treatment})


@pytest.mark.parametrize("platform", PLATFORMS)
@pytest.mark.parametrize(("amounts", "most_error", "most_drying"), [(LIGHT, 1.45, 0.065), (DEEP, 2.45, 0.19)])
def test_air_in_rain_is_retrieved_about_as_well_as_stated(platform, amounts, most_error, most_drying):
    found = in_rain(platform, amounts)
    states, error = raining_states(found.latitude, found.longitude, amounts), temperature_errors(found)
    humidity = np.log(found.specific_humidity / WEATHER.profiles(states, PRESSURE)[1])[:, PRESSURE >= 500]
    assert (found.quality == 1).all()
    assert has_reason(found.reasons, Reason.PRECIPITATION).all()
    assert rms(error) < most_error
    assert 0.95 < rms(error / found.temperature_error[:, SOUNDED]) < 1.4
    assert abs(np.nanmean(humidity)) < most_drying
    assert np.median(found.ice_water_path / precipitation.ice_water_path(states)) == pytest.approx(1, abs=0.13)


@pytest.mark.parametrize("platform", PLATFORMS)
def test_heavier_rain_has_a_higher_rate_wider_errors_and_fewer_good_levels(platform):
    clear, light, deep = soundings_of(microwave_pass(platform)), in_rain(platform, LIGHT), in_rain(platform, DEEP)
    assert has_reason(clear.reasons, Reason.PRECIPITATION).mean() < 0.01
    assert np.median(clear.precipitation_rate) == np.median(clear.ice_water_path) == 0
    assert np.median(clear.good_to_pressure) > 990
    # Marshall and Palmer's rates for these drops are 1.2 and 11.7 mm/h, in 88% of the beam.
    assert np.median(light.precipitation_rate) == pytest.approx(1.0, rel=0.5)
    assert np.median(deep.precipitation_rate) == pytest.approx(10.3, rel=0.5)
    assert np.nanmean(deep.temperature_error[:, SOUNDED]) > np.nanmean(light.temperature_error[:, SOUNDED])
    assert 100 <= np.median(deep.good_to_pressure) < min(np.median(light.good_to_pressure), 500)


def test_screening_leaves_out_the_scattered_channels_and_gives_no_rate():
    found = in_rain("NOAA-20", STRATIFORM, "screen")
    assert has_reason(found.reasons, Reason.PRECIPITATION).all()
    assert np.isnan(found.residual[:, 15:]).all()
    assert not np.isfinite(found.precipitation_rate).any()
    assert (found.good_to_pressure <= 100).all()
    assert np.isfinite(in_rain("NOAA-20", STRATIFORM).residual).all()


def test_a_sounding_in_rain_owes_nothing_to_its_neighbours():
    swaths, alone = microwave_pass("NOAA-20"), {"match_beams": False}
    settings = {"preparation": alone, "instruments": {"atms": {"smoothed": []}}}
    swaths["atms"].brightness_temperature[4, 40, [3, 4, 5, 15, 16, 17, 18, 19]] -= [4, 4, 2, 25, 60, 45, 30, 15]
    among_others, middle = soundings_of(swaths, **settings), 4 * 96 + 40
    others = np.arange(swaths["atms"].latitude.size).reshape(-1, 96) != middle
    swaths["atms"].brightness_temperature[others] = np.nan
    by_itself = soundings_of(swaths, **settings)
    assert among_others.ice_water_path[middle] > 0.3
    assert by_itself.temperature[middle] == pytest.approx(among_others.temperature[middle], abs=1e-3, nan_ok=True)


def test_land_in_the_wide_beam_alone_is_not_taken_for_rain():
    swath = swaths_of("NOAA-20", START + 283 * 60 * SECOND, 64)["atms"]
    _, channels, fovs = next(collocate(Inputs(swath.platform, {swath.instrument: swath}), 0, 2**62, Science()))
    fovs = fovs[(fovs.land_fraction == 0) & (fovs.wide_land_fraction > 0.05)]
    states, _ = WEATHER.at(fovs.latitude, fovs.longitude)
    states[:, elements.SOLID_SHARE] = fovs.wide_land_fraction
    fovs.measurement = linearise(channels.operator, fovs.geometry(), states, False)[0]
    assert len(fovs) > 100
    assert precipitating(channels, fovs, Science()).mean() < 0.01


def test_real_tropical_convection_is_neither_cold_nor_dry(shared):
    found = tropics.scores(real_weather.passes_of(real_weather.GRANULES[: real_weather.ORBIT_GRANULES]))
    assert found["rain"] < 0.56
    assert found["deep"] < 0.84
    assert found["deep_usable"] > 99
    assert found["deep_dry"] < 1
    assert found["coast"] < 1.16
    assert found["limb"] < 0.86


def test_a_real_hurricane_is_moist_and_has_a_warm_core(shared):
    least_water, warm_core = tropics.hurricane(*real_weather.passes_of([real_weather.DORIAN]))
    assert least_water > 55
    assert 7.5 < warm_core < 9.2


def test_the_air_of_real_sondes_with_and_without_rain(shared):
    with fresh_archive(NO_DEFAULT_BIAS):
        l2db("run", shared / "simulated-sondes" / "atms.bufr")
        scores = real_weather.sonde_scores()
    assert scores["no rain"]["temperature"] < 1.4
    assert scores["rain"]["temperature"] < 2.1
    assert 0.85 < scores["no rain"]["ratio"] < 1.0
    assert 1.0 < scores["rain"]["ratio"] < 1.25
    assert scores["rain"]["usable"] > 99
