"""The figures that the benchmarks print, on the real files and the reference cases."""

import accuracy
import iasi
import numpy as np
import pytest
import real_data
from harness import fresh_archive, l2db, rms

from l2db.retrieval import files
from l2db.retrieval.forward.layout import TEMPERATURE
from l2db.retrieval.guess.climatology import load_climatology
from l2db.retrieval.inverse import elements
from l2db.simulation.writers import write_grib, write_igra
from support.passes import WEATHER, soundings_of, swaths_of, temperature_errors
from support.running import run, settings_file, shows_progress


def test_the_simulated_orbit(shared):
    paths, settings, limits = accuracy.CASES["Three instruments"]
    with fresh_archive(settings):
        l2db("run", *paths)
        found = accuracy.scores()
    assert np.less_equal([found[name] for name in ("temperature", "humidity", "water")], limits).all()
    assert 0.7 <= found["ratio"] <= 0.9
    assert found["usable"] >= 95


@pytest.mark.parametrize("region", real_data.OPERATIONAL)
def test_agreement_with_operational_soundings(shared, region):
    name, limit = real_data.OPERATIONAL[region]
    found = real_data.differences(name)
    assert np.isfinite(found).any(axis=1).mean() > 0.9
    assert rms(found) <= limit


def test_iasi_with_the_microwave_beats_the_microwave_alone(shared):
    microwave, both = iasi.skill("Microwave alone"), iasi.skill("IASI with the microwave")
    assert both[0] < microwave[0]
    assert both[1] < microwave[1]
    assert both[2] > 0.9


def test_real_tropical_and_arctic_passes(shared, archive):
    archive.run("run", *(shared / "level1" / f"{name}_55.bufr" for name in ("amse", "mhse", "amsb", "hirb")))
    tropics = archive.api.soundings(pressures=[500], platform="Metop-A", quality="usable")
    arctic = archive.api.soundings(pressures=[500], platform="Metop-B", grid="hirs", quality="usable")
    assert len(tropics) >= 0.9 * 630
    assert len(arctic) >= 0.9 * 1008
    assert 264 < tropics["temperature_500"].median() < 272
    assert 30 < tropics["total_precipitable_water"].median() < 55
    assert 228 < arctic["temperature_500"].median() < 244
    assert arctic["total_precipitable_water"].median() < 8
    by_position = tropics.groupby("scan_position")["temperature_500"].median()
    assert by_position.diff().abs().max() < 1.1


def test_real_hirs_converges(shared, archive):
    archive.run("run", shared / "level1" / "hirs_55.bufr")
    solved = "soundings WHERE iterations IS NOT NULL"
    assert archive.count(solved) > 900
    assert archive.count(f"{solved} AND NOT 'converged' = ANY(flags)") < 0.01 * archive.count(solved)


def test_real_iasi_spectra(shared, archive, tmp_path):
    eigenvectors = [str(path) for path in sorted((shared / "iasi").glob("IASI_EV*"))]
    config = settings_file(tmp_path, f"[ingest]\neigenvectors = {eigenvectors}")
    assert "iasi_241.bufr: partial" in archive.run("run", *(shared / "iasi").glob("*.bufr"), config, status=1).err
    assert archive.count("soundings WHERE grid = 'iasi'") == archive.count("iasi_flags") == 30
    assert archive.count("iasi_spectra WHERE cardinality(scores) > 200") == 15
    north = archive.api.soundings(["residual"], bbox=(-180, 50, 180, 60), quality="usable")
    assert len(north) == 15
    assert np.nanmean(np.abs(np.stack(north["residual"]))) < 0.5
    assert not archive.count(
        "soundings WHERE quality <> 'rejected' AND abs(skin_temperature - surface_air_temperature) > 35"
    )
    assert not archive.count("soundings WHERE latitude < -60 AND skin_temperature > 280")


@pytest.mark.parametrize("source", ["profiles", "grib"])
def test_first_guesses_trained_on_a_users_own_files(tmp_path, source):
    if source == "grib":
        path = write_grib(
            tmp_path / "analysis", WEATHER.forecast(1_700_000_000 // 3600 * 3600 * 10**6, error=0, step=3.0)
        )
    else:
        random, pressure = np.random.default_rng(0), WEATHER.basis.pressure
        latitude = random.uniform(-85, 85, 2500)
        states, elevation = WEATHER.at(latitude, random.uniform(-180, 180, 2500))
        temperature, humidity = WEATHER.profiles(states, pressure)
        profiles = {
            "temperature": temperature,
            "specific_humidity": humidity,
            "ozone": np.exp(WEATHER.basis.profile(states, 2)),
            "cloud_water": 0 * humidity,
        }
        surface = {
            "surface_pressure": elements.surface_pressure(states, elevation),
            "skin_temperature": states[:, elements.SKIN],
            "elevation": elevation,
            "latitude": latitude,
        }
        surface |= {
            "land_fraction": 1.0 * (elevation > 0),
            "wind_speed": np.nan * latitude,
            "sea_ice_fraction": np.nan * latitude,
        }
        arrays = {name: ("case level", v) for name, v in profiles.items()} | {
            name: ("case", v) for name, v in surface.items()
        }
        files.write_arrays(path := tmp_path / "profiles.nc", "", "made up", arrays | {"pressure": ("level", pressure)})
    shows_progress(run, "train", "first-guess", path, "--columns", 2500, "--output", tmp_path / "out", steps=10)
    found = soundings_of(swaths_of(seconds=32), coefficients=tmp_path / "out")
    assert (found.quality < 2).mean() > 0.9
    assert rms(temperature_errors(found)) < 1.3
    assert rms(found.temperature - soundings_of(swaths_of(seconds=32)).temperature) > 0.05


def test_sondes_teach_the_prior_what_the_model_fields_lack(tmp_path):
    """These ascents have a warm layer at 700 hPa that the simulated weather has not."""
    time, random = 1_700_000_000 // 3600 * 3600 * 10**6, np.random.default_rng(0)
    places = zip(random.uniform(-60, 60, 80), random.uniform(-180, 180, 80), strict=True)
    sondes = [WEATHER.sonde(f"{number:05}", time, *place) for number, place in enumerate(places)]
    for sonde in sondes:
        sonde.temperature[:] += 12 * np.exp(-(((sonde.pressure - 700) / 60) ** 2))
    fields = write_grib(tmp_path / "analysis", WEATHER.forecast(time, error=0, step=3.0))
    ascents = write_igra(tmp_path / "sondes", sondes)
    assert "give a file of profiles" in run("train", "first-guess", ascents, "--output", tmp_path / "no", status=1).err

    def strongest_layer(name, *sources):
        run("train", "first-guess", *sources, "--columns", 2500, "--output", tmp_path / name)
        known = load_climatology(tmp_path / name)
        layer = np.array([-0.5, 1, -0.5]) @ known.basis.sampling(TEMPERATURE, np.array([550.0, 700, 850]))
        return np.max(known.centre @ layer + 2 * np.sqrt(known.covariance @ layer @ layer))

    assert strongest_layer("with", fields, ascents) > strongest_layer("without", fields) + 7.5
