import forward_model as benchmark
import numpy as np
import pytest

from l2db.ingest.catalogue import platform_named
from l2db.ingest.catalogue.instruments import HIRS, IASI
from l2db.ingest.errors import L2dbError
from l2db.retrieval import atmosphere, files
from l2db.retrieval.channels import channel_set
from l2db.retrieval.forward.layout import HUMIDITY, TEMPERATURE
from l2db.retrieval.forward.model import Atmospheres, Surface, brightness_temperatures, with_jacobians
from l2db.retrieval.forward.spectroscopy import carbon_dioxide, sensor_coefficients, spectroscopy
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.operator import linearise, viewing_geometry
from l2db.retrieval.key_channels import Key
from support.passes import WEATHER
from support.running import run, shows_progress

STEPS = np.full(elements.SIZE, 0.005)
STEPS[elements.SCORES[0]], STEPS[elements.SCORES[1]], STEPS[elements.SCORES[2]] = 0.5, 0.05, 0.1
STEPS[[elements.SKIN, elements.PRESSURE_RATIO, elements.WIND]] = 0.3


def radiances(channels, states, sun=40.0, jacobian=False):
    secant, count = np.full((len(states), len(channels)), 1.3), len(states)
    views = viewing_geometry(secant, np.full(count, 1002.0), np.full(count, sun))
    return linearise(channels.operator, views, states, jacobian)


def cloudy_coast():
    state = WEATHER.at(np.array([35.0]), np.array([-40.0]))[0]
    state[:, elements.SOLID_SHARES], state[:, elements.LIQUIDS], state[:, elements.PRESSURE_RATIO] = (
        (0.4, 0.6),
        (0.1, 0.05),
        0,
    )
    state[:, elements.CLOUD_AMOUNT], state[:, elements.LOG_CLOUD_PRESSURE] = 0.4, np.log(450)
    return state


@pytest.mark.parametrize(
    ("platform", "infrared"), [("NOAA-19", HIRS), ("NOAA-15", HIRS), ("Metop-C", IASI), ("NOAA-20", None)]
)
def test_every_jacobian_agrees_with_finite_differences(platform, infrared):
    channels, state = channel_set(platform_named(platform), infrared, 400.0), cloudy_coast()
    analytic = radiances(channels, state, jacobian=True)[1][0] * STEPS[:, None]
    numeric = (radiances(channels, state + np.diag(STEPS))[0] - radiances(channels, state - np.diag(STEPS))[0]) / 2
    assert (np.abs(analytic - numeric) <= 0.02 * np.abs(numeric).max(axis=1, keepdims=True) + 3e-4).all()
    assert np.abs(numeric).max() > 0.1


def test_an_isothermal_world_with_a_black_floor_is_seen_at_its_temperature():
    model = channel_set(platform_named("NOAA-19"), HIRS, 400.0).operator.model
    air = Atmospheres(
        np.full((1, 101), 260.0), np.full((1, 101), 1e-4), np.ones((1, 101)), 990.0, 260.0, 30.0, cloud_amount=0.5
    )
    assert brightness_temperatures(model, air, Surface.specular(np.ones((1, 39)))) == pytest.approx(260, abs=0.01)


def test_cloud_liquid_sunlight_and_carbon_dioxide_do_what_they_should():
    channels, state = channel_set(platform_named("NOAA-19"), HIRS, 389.0), cloudy_coast()
    state[:, elements.SOLID_SHARES] = state[:, elements.CLOUD_AMOUNT] = 0
    clear, keys = radiances(channels, state)[0][0], channels.keys

    def change(element, value, key):
        changed = state.copy()
        changed[:, element] = value
        return (radiances(channels, changed)[0][0] - clear)[keys[key]]

    assert change(elements.CLOUD_AMOUNT, 1, Key.UM_11) < -20
    assert change(elements.CLOUD_AMOUNT, 1, Key.GHZ_31) == 0
    assert 5 < change(elements.LIQUID, 0.3, Key.GHZ_31) < 20
    assert change(elements.SUN_REFLECTANCE, 0.2, Key.UM_3_7) > 5
    today = radiances(channel_set(platform_named("NOAA-19"), HIRS, carbon_dioxide(2026.5)), state)[0][0]
    assert -1.6 < (today - clear)[4] < -0.5
    assert (today[19:] == clear[19:]).all()


@pytest.mark.parametrize("sensor", benchmark.SENSORS)
def test_against_the_reference_calculation(shared, sensor):
    assert (benchmark.errors(sensor) <= benchmark.limits(sensor)).all()
    assert benchmark.sea_errors(sensor).max() <= 0.005


@pytest.mark.parametrize("sensor", ["amsua_metop-b", "mhs_metop-b", "hirs4_metop-b"])
@pytest.mark.parametrize(("plane", "name"), [(TEMPERATURE, "temperature"), (HUMIDITY, "log_humidity")])
def test_jacobians_have_the_shape_of_the_reference_ones(shared, sensor, plane, name):
    ours = with_jacobians(*benchmark.problem(sensor))[1].profile[:, plane].transpose(0, 2, 1)
    layers = np.pad(np.nan_to_num(benchmark.reference(sensor)[f"layer_jacobian_{name}"]), ((0, 0), (0, 0), (1, 1)))
    theirs = (layers[..., 1:] + layers[..., :-1]) / 2
    felt = np.abs(theirs).sum(axis=-1) > 0.3
    ours, theirs = ours[felt], theirs[felt]
    likeness = (ours * theirs).sum(axis=1) / np.linalg.norm(ours, axis=1) / np.linalg.norm(theirs, axis=1)
    assert np.median(likeness) > 0.99
    assert np.percentile(likeness, 10) > 0.9


def test_training_recovers_a_made_up_gas(tmp_path):
    random, pressure, count = np.random.default_rng(0), WEATHER.basis.pressure, 300
    states, _ = WEATHER.at(random.uniform(-80, 80, count), random.uniform(-180, 180, count))
    temperature, humidity = WEATHER.profiles(states, pressure)
    zenith, ozone = random.uniform(0, 60, count), np.exp(WEATHER.basis.profile(states, 2))
    layer_t, layer_q = ((each[:, 1:] + each[:, :-1]) / 2 for each in (temperature, humidity))
    depth = np.diff(pressure) * (2e-3 * (250 / layer_t) ** 2 + 0.1 * layer_q) / np.cos(np.radians(zenith))[:, None]
    by_case = {
        "zenith_angle": zenith,
        "co2": np.full(count, 383.0),
        "sea_skin_temperature": states[:, elements.SKIN],
        "wind_speed": states[:, elements.WIND],
    }
    cases = {
        name: ("case level", values)
        for name, values in {"temperature": temperature, "specific_humidity": humidity, "ozone": ozone}.items()
    }
    files.write_arrays(
        tmp_path / "training-cases.nc",
        "",
        "",
        cases | {"pressure": ("level", pressure)} | {name: ("case", v) for name, v in by_case.items()},
    )
    constants = {"channel": 1, "wavenumber": 1.8, "band_offset": 0.0, "band_slope": 1.0, "cosmic_background": 0.0}
    table = {name: ("channel", np.array([value])) for name, value in constants.items()} | {
        "optical_depth": ("case channel layer", depth[:, None])
    }
    table |= {
        f"sea_{name}": ("case channel", np.full((count, 1), 0.5))
        for name in ("emissivity", "reflectivity", "transmittance")
    }
    files.write_arrays(tmp_path / "training-new.nc", "", "made up", table)

    shows_progress(run, "train", "forward-model", tmp_path, "--output", tmp_path / "out", steps=1)
    model = spectroscopy([sensor_coefficients("new", tmp_path / "out")], 383.0)
    found = brightness_temperatures(
        model, Atmospheres(temperature, humidity, ozone, 1100.0, 280.0, zenith), Surface.specular(np.ones((count, 1)))
    )
    through = np.exp(-np.cumsum(np.pad(depth, ((0, 0), (1, 0))), axis=1))
    assert found[:, 0] == pytest.approx(280 * through[:, -1] - (layer_t * np.diff(through)).sum(axis=1), abs=0.02)


def test_a_wrong_coefficient_file_is_refused_by_name(tmp_path):
    (tmp_path / "mhs_n19.nc").write_bytes((files.PACKAGED / "tests-mhs.nc").read_bytes())
    (tmp_path / "mhs_n18.nc").write_text("not netCDF")
    with pytest.raises(L2dbError, match=r"mhs_n19\.nc is not an l2db forward model file"):
        sensor_coefficients("mhs_n19", tmp_path)
    with pytest.raises(L2dbError, match=r"mhs_n18\.nc is not a readable"):
        sensor_coefficients("mhs_n18", tmp_path)


def test_columns_of_an_isothermal_atmosphere():
    pressure, bottom = WEATHER.basis.pressure, np.array([1000.0])
    assert atmosphere.water_column(np.full((1, 101), 1e-3), pressure, bottom) == pytest.approx(10.197, abs=0.002)
    assert atmosphere.ozone_column(np.ones((1, 101)), pressure, bottom) == pytest.approx(789, abs=1)
    height = atmosphere.geopotential_height(
        np.full((1, 101), 250.0), np.zeros((1, 101)), pressure, bottom, np.array([100.0])
    )
    assert atmosphere.at_pressure(height, pressure, bottom / np.e) == pytest.approx(100 + 287.04 * 250 / 9.80665, abs=1)
    assert atmosphere.saturation_vapour_pressure(np.array([273.15, 303.15])) == pytest.approx([6.11, 42.45], rel=0.003)
