from functools import cache

import numpy as np
import pytest
from cases import lone_fovs
from harness import rms
from scipy.special import logsumexp

import l2db
from l2db.ingest.batch import ABSENT
from l2db.ingest.catalogue import platform_named
from l2db.ingest.catalogue.instruments import HIRS, IASI
from l2db.ingest.swath import FovFlag
from l2db.retrieval import error_matrix
from l2db.retrieval.air_checks import physical_checks
from l2db.retrieval.channels import channel_set
from l2db.retrieval.compiling import are_compiled, prepare_kernels
from l2db.retrieval.flags import Flag, Reason, has, has_reason
from l2db.retrieval.forward.layout import TEMPERATURE
from l2db.retrieval.guess.choice import class_variance, first_guess
from l2db.retrieval.guess.classes import class_log_priors, class_radiances, uniform_geometry
from l2db.retrieval.guess.climatology import SEA
from l2db.retrieval.guess.likelihood import TEMPERING
from l2db.retrieval.guess.piecewise import log_evidence
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.gaussian import Gaussians
from l2db.retrieval.inverse.operator import linearise
from l2db.retrieval.inverse.solver import CONVERGED, Control, Measurements, solve
from l2db.retrieval.inversion import attempt, invert
from l2db.retrieval.kernels.jit import KERNELS
from l2db.retrieval.kernels.lanes import pack
from l2db.retrieval.pipeline import collocate
from l2db.retrieval.prepare.collocation import Inputs
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import Method
from support.passes import PACIFIC, PRESSURE, WEATHER, at, soundings_of, swaths_of, temperature_errors

SOUNDED = (PRESSURE >= 100) & (PRESSURE <= 850)


@cache
def usual():
    return soundings_of(swaths_of())


@cache
def forecast():
    return WEATHER.forecast(at("2024-03-20T12:00"), step=2.0)


def switched_off(**channels):
    return {
        "switched_off": [
            {"instrument": name.replace("_", "-"), "channels": list(each)} for name, each in channels.items()
        ]
    }


def test_the_solver_finds_the_textbook_solution_and_covariance():
    channels = channel_set(platform_named("NOAA-19"), HIRS, 400.0)
    mean, covariance = channels.climatology.centre[:1], channels.climatology.covariance[:1].astype(float)
    views, truth = uniform_geometry(channels, 1.1, np.zeros(1)), mean.copy()
    truth[:, :5] += 2
    observed = linearise(channels.operator, views, truth)[0]
    seen = Measurements.of(observed, np.array(0.09), np.array(0.0))
    found = solve(
        channels.operator, views, seen, Gaussians(pack(mean), pack(covariance)), mean, Control(20, 1e-5, 99.0)
    )
    calculated, (jacobian,) = linearise(channels.operator, views, found.state)
    gain = covariance[0] @ jacobian @ np.linalg.inv(jacobian.T @ covariance[0] @ jacobian + 0.09 * np.eye(39))
    assert found.status[0] == CONVERGED
    assert found.state[0] == pytest.approx(
        mean[0] + gain @ (observed - calculated + (found.state - mean) @ jacobian)[0], abs=0.01
    )
    assert np.diag(found.covariance[0]) == pytest.approx(
        np.diag(covariance[0] - gain @ jacobian.T @ covariance[0]), rel=0.01, abs=1e-4
    )
    assert found.degrees_of_freedom.sum() == pytest.approx(np.trace(gain @ jacobian.T), rel=0.005)


def test_residuals_are_the_forward_models_own_at_the_solution():
    """Cloud makes the infrared far from linear, so a residual that was only predicted would differ by kelvins."""
    swaths, settings = swaths_of(), Science()
    inputs = Inputs(swaths["hirs"].platform, {swath.instrument: swath for swath in swaths.values()})
    _, channels, fovs = next(collocate(inputs, 0, 2**62, settings))
    found = attempt(channels, fovs, settings)
    calculated, _ = linearise(channels.operator, fovs.geometry(), found.state, jacobian=False)
    clear_of_rain = (found.method == Method.OPTIMAL_ESTIMATION) & (found.ice_water_path == 0)
    assert (found.cloud_fraction[clear_of_rain] > 0.5).sum() > 20
    assert np.nanmax(np.abs(fovs.measurement - calculated - found.residual)[clear_of_rain]) < 0.01


def test_a_sounding_is_good_down_to_the_layer_of_a_channel_that_fits_badly():
    def good_to(channel, offset):
        swaths = swaths_of(start=PACIFIC, seconds=32)
        swaths["hirs"].brightness_temperature[1, 10, channel - 1] += offset
        found = soundings_of(swaths, instruments={"hirs": {"bias_allowance": 0.01}}, inversion={"max_residual": 99})
        return found.good_to_pressure[66], found.surface_pressure[66]

    assert good_to(4, 0)[0] == good_to(4, 0)[1]
    assert 100 <= good_to(4, 2)[0] < good_to(6, 2)[0] < 700


def test_a_sounding_is_good_down_to_where_its_stated_error_is_too_wide():
    found = soundings_of(swaths_of(), output={"good_error": 1.4})
    wide = (found.temperature_error > 1.4) & (PRESSURE >= 300)
    assert (usual().good_to_pressure == usual().surface_pressure).mean() > 0.9
    assert wide.any(axis=1).mean() > 0.5
    assert not (wide & (found.good_to_pressure[:, None] >= PRESSURE)).any()


def test_the_products_are_those_of_the_simulated_truth():
    found = usual()
    states, elevation = WEATHER.at(found.latitude, found.longitude)
    error, thick = (
        temperature_errors(found),
        (states[:, elements.CLOUD_AMOUNT] > 0.4) & (states[:, elements.LOG_CLOUD_PRESSURE] < np.log(650)),
    )
    assert (found.quality == 0).mean() > 0.9
    assert rms(error) < 1.3
    assert 0.6 < rms(error / found.temperature_error[:, SOUNDED]) < 1.25
    assert rms(np.log(found.specific_humidity / WEATHER.profiles(states, PRESSURE)[1])[:, 25:37]) < 0.37
    assert rms(found.surface_pressure - elements.surface_pressure(states, elevation)) < 12
    assert rms(found.cloud_fraction - states[:, elements.CLOUD_AMOUNT]) < 0.2
    assert thick.sum() > 20
    assert rms((found.cloud_top_pressure - np.exp(states[:, elements.LOG_CLOUD_PRESSURE]))[thick]) < 40
    assert 200 < np.nanmedian(found.total_ozone) < 420
    assert 90 < np.nanmedian(found.tropopause_pressure) < 300
    assert 5300 < np.nanmedian(found.geopotential_height[:, 30]) < 5900
    assert (np.isnan(found.temperature) == (found.surface_pressure[:, None] < PRESSURE))[found.quality < 2].all()


@pytest.mark.parametrize(
    ("settings", "worst"),
    [
        ({"guess": {"source": "library"}}, 1.7),
        ({"guess": {"indicator_limits": (9, 9, 9)}, "inversion": {"method": "regression"}}, 1.5),
        ({"inversion": {"method": "amsu-regression"}}, 2.0),
        ({"clouds": {"treatment": "screening"}}, 1.4),
        ({"clouds": {"treatment": "clearing"}}, 1.4),
        ({"clouds": {"height": "slicing"}}, 1.3),
        ({"mapping": {"methods": {"amsu-a to hirs": "gaussian", "mhs to hirs": "bilinear"}}}, 1.4),
    ],
)
def test_each_choice_works_and_changes_the_result(settings, worst):
    found = soundings_of(swaths_of(), **settings)
    assert (found.quality < 2).mean() > 0.85
    assert rms(temperature_errors(found)) < worst
    assert rms(found.temperature - usual().temperature) > 1e-3
    flag = {"screening": Flag.CLOUD_SCREENED, "clearing": Flag.CLOUD_CLEARED, "slicing": Flag.CLOUD_BY_SLICING}
    for choice in settings.get("clouds", {}).values():
        assert has(found.flags, flag[choice]).any()


def test_a_forecast_helps_and_its_absence_degrades_only_if_it_was_asked_for():
    found = soundings_of(swaths_of(), forecast())
    assert has(found.flags, Flag.FORECAST_USED).all()
    assert rms(temperature_errors(found)) < 0.85 * rms(temperature_errors(usual()))
    assert not has_reason(usual().reasons, Reason.FORECAST_MISSING).any()
    assert has_reason(soundings_of(swaths_of(), guess={"source": "forecast"}).reasons, Reason.FORECAST_MISSING).all()


def test_errors_grow_as_instruments_go_and_mhs_alone_is_not_enough():
    stated = [np.nanmean(usual().temperature_error[:, SOUNDED])]
    for off, reason in (
        ({"mhs": range(1, 6)}, Reason.MHS_MISSING),
        ({"mhs": range(1, 6), "amsu_a": range(1, 16)}, Reason.AMSU_A_MISSING),
    ):
        found = soundings_of(swaths_of(), preparation=switched_off(**off))
        assert has_reason(found.reasons, reason).all()
        assert (found.quality == 1).mean() > 0.9
        assert rms(temperature_errors(found) / found.temperature_error[:, SOUNDED]) < 1.4
        stated.append(np.nanmean(found.temperature_error[:, SOUNDED]))
    assert stated[0] < stated[1] < stated[2]
    alone = soundings_of({"mhs": swaths_of()["mhs"]})
    assert (alone.quality == 2).all()
    assert has_reason(alone.reasons, Reason.TOO_FEW_CHANNELS).all()


@pytest.mark.parametrize("platform", ["Metop-C", "NOAA-20", "NOAA-15"])
def test_what_a_platform_never_had_is_no_degradation(platform):
    swaths = swaths_of(platform, seconds=32)
    swaths.pop("iasi", None)
    found = soundings_of(swaths, preparation={"use_failed_channels": True})
    assert (found.quality == 0).mean() > 0.85
    assert rms(temperature_errors(found)) < 1.5


def test_a_switched_off_channel_influences_nothing():
    swaths, off = swaths_of(seconds=32), switched_off(amsu_a=[1, 7], hirs=[8], mhs=[2])
    before = soundings_of(swaths, preparation=off)
    for name, columns in {"amsu-a": [0, 6], "hirs": [7], "mhs": [1]}.items():
        swaths[name].brightness_temperature[..., columns] = 111
    after = soundings_of(swaths, preparation=off)
    assert has_reason(after.reasons, Reason.CHANNELS_MISSING).all()
    for name, values in before.arrays().items():
        np.testing.assert_array_equal(getattr(after, name), values, name)


def test_calibration_lines_are_filled_from_the_microwave():
    swaths = swaths_of()
    swaths["hirs"].brightness_temperature[5:7], swaths["hirs"].flags[5:7] = np.nan, FovFlag.CALIBRATION_LINE
    found = soundings_of(swaths)
    filled = has_reason(found.reasons, Reason.CALIBRATION_LINE)
    assert filled.sum() == 112
    assert (found.quality[filled] == 1).all()
    assert np.isnan(found.cloud_fraction[filled]).all()
    assert rms(temperature_errors(found)[filled]) < 1.5


def test_a_channel_that_nothing_fits_is_dropped_and_nonsense_is_rejected_with_a_reason():
    swaths = swaths_of(start=PACIFIC, seconds=32)
    swaths["hirs"].brightness_temperature[1, 10, 4] += 25
    for name, views in {"hirs": np.s_[3, 50], "amsu-a": np.s_[:, 24:]}.items():
        values = swaths[name].brightness_temperature
        values[views] = np.random.default_rng(0).uniform(160, 330, values[views].shape)
    found = soundings_of(swaths)
    assert has_reason(found.reasons, Reason.CHANNELS_REJECTED)[66]
    assert np.isnan(found.residual[66, 4])
    assert rms(temperature_errors(found)[66]) < 1.5
    assert found.quality[3 * 56 + 50] == 2
    assert np.isnan(found.temperature[3 * 56 + 50]).all()


def seen_over_sea(infrared, platform, change, sun=120.0):
    """Retrievals of 60 noisy views whose states `change` has set, and those states."""
    channels, random = channel_set(platform_named(platform), infrared, 400.0), np.random.default_rng(0)
    latitude = random.uniform(-50, 10, 60)
    states, _ = WEATHER.at(latitude, random.uniform(-130, -100, 60))
    states[:, elements.LIQUIDS] = states[:, [elements.CLOUD_AMOUNT]] = 0
    change(states, random)
    views = uniform_geometry(channels, 1.0, np.zeros(60))._replace(
        sun_cosine=np.full(60, np.cos(np.radians(sun)), np.float32)
    )
    values = linearise(channels.operator, views, states)[0]
    values += channels.noise(Science(), values) * random.normal(size=values.shape)
    return lambda **settings: (invert(channels, lone_fovs(values, 0, 0, 0, latitude, sun), Science(**settings)), states)


@pytest.mark.parametrize("height", ["chi-square", "slicing"])
def test_iasi_places_a_high_cloud_within_50_hpa(height):
    def cloud(states, random):
        states[:, elements.CLOUD_AMOUNT], states[:, elements.LOG_CLOUD_PRESSURE] = (
            random.uniform(0.3, 1, 60),
            np.log(random.uniform(220, 600, 60)),
        )

    found, states = seen_over_sea(IASI, "Metop-C", cloud)(clouds={"height": height})
    missed = np.abs(found.cloud_top_pressure - np.exp(states[:, elements.LOG_CLOUD_PRESSURE]))
    # Noise puts a few of the thinnest, and of those in isothermal air, further off.
    assert np.percentile(missed, 95) < 50
    assert rms(missed) < 25
    assert (found.cloud_phase[found.cloud_top_temperature < 240] == 2).all()
    assert set(found.cloudiness) == {3, 4}


def test_sunlight_does_not_bias_the_retrieval():
    def bright(states, random):
        states[:, elements.SUN_REFLECTANCE] = 0.15

    (day, _), (night, _) = (seen_over_sea(HIRS, "NOAA-19", bright, sun)() for sun in (30.0, 120.0))
    assert abs(np.mean(day.skin_temperature - night.skin_temperature)) < 0.25
    # Night uses more channels, so the air is compared with that of a sunlit scene that reflects nothing.
    black, _ = seen_over_sea(HIRS, "NOAA-19", lambda states, _: states[:, elements.SUN_REFLECTANCE].fill(0), 30.0)()
    assert np.abs(np.mean(day.temperature - black.temperature, axis=0)[SOUNDED]).max() < 0.015


def test_the_error_modes_and_the_averaging_kernels():
    retrieve = seen_over_sea(HIRS, "NOAA-19", lambda *_: None)
    assert retrieve(output={"errors": "none"})[0].temperature_error is ABSENT
    assert retrieve(output={"errors": "diagonal"})[0].wavelet_positions is ABSENT
    restored = []
    for threshold in (0.0, 0.005):
        found, _ = retrieve(output={"errors": "wavelet", "wavelet_threshold": threshold, "averaging_kernels": True})
        kept = np.isfinite(found.wavelet_positions[0])
        restored.append(
            l2db.restore_error_matrix(
                found.error_diagonal[0], found.wavelet_positions[0, kept], found.wavelet_coefficients[0, kept]
            )
        )
    assert np.sqrt(np.diag(np.linalg.inv(restored[0])))[:39] == pytest.approx(found.temperature_error[0, :39], rel=0.02)
    assert kept.sum() < 0.8 * len(kept)
    assert np.abs((restored[1] - restored[0]) / np.sqrt(np.outer(*[np.diag(restored[0])] * 2))).max() < 0.02
    assert np.trace(found.temperature_kernel[0]) == pytest.approx(found.temperature_degrees_of_freedom[0], rel=0.15)
    assert found.temperature_kernel[0].sum(axis=1)[SOUNDED & (PRESSURE >= 200)] == pytest.approx(1, abs=0.3)


def test_every_kernel_is_called_with_the_types_that_it_was_compiled_ahead_for():
    prepare_kernels(cores=2)
    soundings_of(swaths_of(seconds=32), forecast(), output={"averaging_kernels": True})
    soundings_of(swaths_of("NOAA-20", seconds=8), inversion={"method": "regression"})
    assert are_compiled()
    assert [name for name, each in KERNELS.items() if name.startswith("l2db") and len(each.signatures) != 1] == []


def test_giving_up_unlikely_classes_early_changes_no_choice():
    swaths, settings = swaths_of(), Science()
    inputs = Inputs(swaths["hirs"].platform, {swath.instrument: swath for swath in swaths.values()})
    _, channels, fovs = next(collocate(inputs, 0, 2**62, settings))
    fovs = fovs[np.flatnonzero(np.isfinite(fovs.measurement).all(axis=1))[::20]]
    variance, used = class_variance(channels, fovs, settings), ~channels.short_wave
    classes, known = class_radiances(channels, 1.1), channels.climatology
    mean, by_secant, by_elevation = classes.radiances[:, None]
    height = fovs.elevation[:, None, None] - known.elevation[:, None]
    departure = (fovs.measurement[:, None] - mean - by_secant * (fovs.secant[:, None] - 1.1) - by_elevation * height)[
        ..., used
    ]
    root = classes.root[..., used].astype(float)
    covariance = root.mT @ root + np.eye(used.sum()) * (classes.floor + variance[0])[:, None, used]
    distance = np.einsum("fkc,kcd,fkd->fk", departure, np.linalg.inv(covariance), departure)
    score = (
        class_log_priors(known, fovs, settings.microwave)
        - TEMPERING * (distance + np.linalg.slogdet(covariance)[1]) / 2
    )
    found = log_evidence(channels, fovs, np.full(len(fovs), 1.1), variance, settings.microwave)
    assert found == pytest.approx(logsumexp(score, axis=1), abs=0.02)


def test_the_indicators_of_the_guess_are_those_of_its_covariance():
    swaths, settings = swaths_of(seconds=32), Science()
    inputs = Inputs(swaths["hirs"].platform, {swath.instrument: swath for swath in swaths.values()})
    _, channels, fovs = next(collocate(inputs, 0, 2**62, settings))
    brief, whole = first_guess(channels, fovs, settings), first_guess(channels, fovs, settings, with_errors=True)
    assert np.array_equal(brief.guess.mean, whole.guess.mean)
    expected = np.sqrt(2 / np.pi) * whole.guess.deviation(elements.SKIN)
    assert brief.fit.guess_indicators[:, 0] == pytest.approx(expected, rel=0.01)


def test_the_wavelet_transform_is_orthogonal_and_has_daubechies_taps():
    transform = error_matrix.wavelet_transform(64)
    assert transform @ transform.T == pytest.approx(np.eye(64), abs=1e-12)
    assert sorted(np.abs(transform[40][transform[40] != 0])) == pytest.approx(
        [0.12941, 0.22414, 0.48296, 0.83652], abs=1e-5
    )


def test_super_saturation_and_super_adiabatic_layers_are_flagged():
    known = WEATHER.climatology
    states, elevation = np.tile(known.centre[known.surface == SEA].mean(axis=0), (3, 1)), np.zeros(3)
    basis = WEATHER.basis
    states[:, elements.SCORES[1]] = basis.scores(basis.profile(states, 1) + np.array([[-0.5], [0.8], [-0.5]]), 1)
    states[2:, elements.SCORES[0]] = basis.scores(
        basis.profile(states[:1], TEMPERATURE) + np.maximum(basis.pressure - 800, 0) / 12, TEMPERATURE
    )
    checked = physical_checks(basis, states, elevation, Science().inversion)
    assert (checked.supersaturated.tolist(), checked.superadiabatic.tolist()) == (
        [False, True, False],
        [False, False, True],
    )
