"""A made-up sounder on a made-up platform, which has a declaration and nothing else."""

import json

import numpy as np
import pytest
import xarray
from harness import rms
from pybufrkit.decoder import Decoder

import l2db
from l2db.ingest.catalogue.instruments import ATMS
from l2db.retrieval import files
from l2db.retrieval.training import microwave_sensor
from support.passes import temperature_errors
from support.running import run, settings_file

# Its channels are some of ATMS's under other numbers, so that their coefficients can be borrowed.
WITH_LOW_WINDOWS = (1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 16, 17, 18, 20, 22)
WITHOUT = (3, 5, 6, 7, 9, 10, 11, 17, 18, 20, 22)
NOVEL = (19.35, 91.655, 115.0, 116.6, 117.3, 117.8, 118.3, 186.5, 204.8, 322.0)  # GHz
DECLARATION = """
[[platform]]
name = "Petrel-1"
spellings = ["bird"]
wmo_code = 998
eps_code = "PE1"
launched = 2020-01-01
altitude = 700
equator_crossing = 17.5
coefficients = {{ wisp = "wisp_petrel" }}

[[instrument]]
name = "wisp"
kind = "microwave-temperature"
positions = 130
scan_period = 3.0
step_time = 0.011
step_angle = 0.75
footprint = 30
grid_rank = 2
wmo_code = 1998
eps_grid_code = 200
channels = [
{channels}
]
"""


def declare(folder, borrowed):
    """Returns the option that names the settings."""
    rows = (
        f"{{ number = {3 * number}, frequency = {each.frequency}, offsets = {list(each.offsets)}, "
        f"bandwidth = {each.bandwidth}, polarisation = '{each.polarisation}', beam = 2.0, noise = 0.3 }},"
        for number, each in enumerate((ATMS.channels[number - 1] for number in borrowed), 1)
    )
    (folder / "catalogue.toml").write_text(DECLARATION.format(channels="\n".join(rows)))
    with xarray.open_dataset(files.PACKAGED / "atms_npp.nc") as atms:
        (folder / "coefficients").mkdir(exist_ok=True)
        atms.isel(channel=np.subtract(borrowed, 1)).to_netcdf(
            folder / "coefficients" / "wisp_petrel.nc", engine="h5netcdf"
        )
    return settings_file(folder, "coefficients = 'coefficients'")


def declare_novel(folder, frequencies):
    rows = (
        f"{{ number = {number}, frequency = {frequency}, offsets = [], bandwidth = 200, polarisation = 'QV', "
        "beam = 2.0, noise = 0.3 },"
        for number, frequency in enumerate(frequencies, 1)
    )
    (folder / "catalogue.toml").write_text(DECLARATION.format(channels="\n".join(rows)))
    return settings_file(folder, "coefficients = 'coefficients'")


@pytest.fixture
def catalogue(tmp_path, monkeypatch):
    monkeypatch.setenv("L2DB_CATALOGUE", str(tmp_path / "catalogue.toml"))


def simulate_and_run(archive, folder, config):
    pass_options = ("--platform", "bird", "--start", "2024-03-20T12:00", "--minutes", 0.5, "--seed", 1)
    archive.run("simulate", folder / "pass", *pass_options, config)
    return archive.run("run", folder / "pass", config)


@pytest.mark.parametrize(("borrowed", "worst"), [(WITH_LOW_WINDOWS, 1.5), (WITHOUT, 1.4)])
def test_its_soundings_reach_every_query_picture_and_product(archive, catalogue, tmp_path, borrowed, worst):
    config = declare(tmp_path, borrowed)
    revision = archive.rows("SELECT * FROM l2db_store.alembic_version")
    assert "10 lines of Petrel-1 wisp" in simulate_and_run(archive, tmp_path, config).out

    rows = json.loads(archive.run("query", "--platform", "petrel1", "--grid", "wisp", "--format", "json").out)
    assert len(rows) == 1300
    assert np.mean([row["quality"] == "good" for row in rows]) > 0.9
    assert rms(temperature_errors(archive.api.profiles())) < worst
    assert archive.count("soundings JOIN observations USING (platform, time, scan_position)") == 1300
    assert archive.value("SELECT max(time - line_time) FROM observations").total_seconds() == 1.419
    assert "wisp" in archive.run("inspect", "--scan-position", 130).out
    assert "Petrel-1" in archive.run("status").out

    for command in (["map"], ["map", "--field", "wisp:30"], ["profile"], ["section"]):
        archive.run("plot", *command, tmp_path / "picture.png")
    archive.run("report", tmp_path / "report.html")
    for name in ("product.nc", "product.nat", "product.bufr"):
        assert "1,300 soundings" in archive.run("export", tmp_path / name).out
    with xarray.open_dataset(tmp_path / "product.nc") as product:
        assert product["grid"].flag_meanings.split()[-1] == "wisp"
        assert rms(temperature_errors(product)) < worst
    eps = l2db.read_eps(tmp_path / "product.nat")
    assert (eps.SPACECRAFT_ID, set(eps["grid"].values)) == ("PE1", {"wisp"})
    assert rms(temperature_errors(eps)) < worst
    message = Decoder().process((tmp_path / "product.bufr").read_bytes())
    assert message.template_data.value.decoded_values_all_subsets[0][:2] == [998, 1998]
    assert archive.rows("SELECT * FROM l2db_store.alembic_version") == revision


def test_one_with_channels_that_no_sounder_has_is_trained_from_its_declaration(
    archive, catalogue, tmp_path, monkeypatch
):
    monkeypatch.setattr(microwave_sensor, "CASES", 400)
    config = declare_novel(tmp_path, NOVEL)
    assert "wisp_petrel.nc" in archive.run("train", "sensor", "wisp", "--output", tmp_path / "coefficients").out
    simulate_and_run(archive, tmp_path, config)
    assert archive.count("soundings WHERE quality = 'good'") > 0.95 * 1300
    assert rms(temperature_errors(archive.api.profiles())) < 1.65

    edited = (tmp_path / "catalogue.toml").read_text().replace("bandwidth = 200", "bandwidth = 100")
    (tmp_path / "edited.toml").write_text(edited)
    monkeypatch.setenv("L2DB_CATALOGUE", str(tmp_path / "edited.toml"))
    refusal = archive.run("simulate", tmp_path / "pass", "--platform", "bird", config, status=1).err
    assert "the bandwidth that channel 1 of wisp declares: run `l2db train sensor Petrel-1 --output" in refusal


def test_a_channel_beyond_the_line_by_line_model_is_refused(catalogue, tmp_path):
    declare_novel(tmp_path, (*NOVEL, 448.0))
    refusal = run("train", "sensor", "Petrel-1", "--output", tmp_path / "coefficients", status=1).err
    assert "channel 11 of wisp reaches from 447.9 to 448.1 GHz" in refusal
    assert not (tmp_path / "coefficients").exists()


def test_coefficients_of_other_channels_are_refused_by_name(archive, catalogue, tmp_path):
    config = declare(tmp_path, WITHOUT)
    (tmp_path / "coefficients" / "wisp_petrel.nc").write_bytes((files.PACKAGED / "atms_npp.nc").read_bytes())
    refusal = archive.run("simulate", tmp_path / "pass", "--platform", "bird", config, status=1).err
    assert "wisp_petrel.nc is not for the 11 channels that wisp declares" in refusal


def test_a_declaration_that_no_longer_fits_the_stored_lines_is_refused(archive, catalogue, tmp_path, monkeypatch):
    simulate_and_run(archive, tmp_path, declare(tmp_path, WITHOUT))
    (tmp_path / "other").mkdir()
    declare(tmp_path / "other", WITH_LOW_WINDOWS)
    monkeypatch.setenv("L2DB_CATALOGUE", str(tmp_path / "other" / "catalogue.toml"))
    assert "holds wisp with other channels" in archive.run("process", status=1).err

    # With no declaration at all, the archive still tells what it holds.
    monkeypatch.delenv("L2DB_CATALOGUE")
    assert "no soundings yet" not in archive.run("status").out
    (platform,) = json.loads(archive.run("status", "--format", "json").out)["platforms"]
    assert (platform["platform"], sum(platform["soundings"].values())) == ("Petrel-1", 1300)
    archive.run("report", tmp_path / "report.html")
    assert "<h2>Petrel-1</h2><p>To draw it, set L2DB_CATALOGUE" in (tmp_path / "report.html").read_text()
