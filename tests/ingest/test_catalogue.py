import pickle
from contextlib import closing
from datetime import UTC, date, datetime

import numpy as np
import pytest

from l2db.ingest.acceptance import FIRST_LAUNCH
from l2db.ingest.catalogue import Band, Channel, all_instruments, all_platforms, instrument_named, platform_named
from l2db.ingest.catalogue.instruments import AMSU_A, ATMS, HIRS, MHS
from l2db.ingest.channel_constants import channel_constants
from l2db.ingest.decoder import Decoder
from l2db.ingest.errors import L2dbError, Problem
from l2db.ingest.reading import read_file
from l2db.ingest.source import ReadOptions
from l2db.ingest.swath import Swath
from l2db.ingest.times import from_datetime
from l2db.simulation.orbit import blank_pass
from l2db.simulation.writers import write_bufr

NOON = from_datetime(datetime(2024, 3, 20, 12, tzinfo=UTC))
# The channel numbers have gaps, so that a number cannot be taken for an index.
DECLARATIONS = """
[[instrument]]
name = "toy-sounder"
kind = "microwave-temperature"
positions = 40
scan_period = 4.0
step_time = 0.05
step_angle = 2.4
footprint = 35.0
grid_rank = 2
wmo_code = 1990
eps_grid_code = 200
channels = [
    { number = 2, frequency = 23.8, offsets = [], bandwidth = 270, polarisation = "QV", beam = 2.4, noise = 0.3 },
    { number = 3, frequency = 54.4, offsets = [], bandwidth = 400, polarisation = "QH", beam = 2.4, noise = 0.3 },
    { number = 7, frequency = 183.31, offsets = [3], bandwidth = 900, polarisation = "QH", beam = 2.4, noise = 0.5 },
]

[[platform]]
name = "Toysat-1"
spellings = ["Plaything"]
wmo_code = 1001
eps_code = "TY1"
launched = 2020-01-01
altitude = 700
equator_crossing = 10.5
coefficients = { toy-sounder = "toy" }
failures = [{ instrument = "toy-sounder", channels = [3], first_day = 2021-05-01, last_day = 2021-05-31 }]
"""
AS_ATOVS = DECLARATIONS.replace("eps_grid_code", "atovs_codes = [14, 50]\neps_grid_code")


@pytest.fixture
def declare(tmp_path, monkeypatch):
    def write(text=DECLARATIONS, encoding="utf-8"):
        path = tmp_path / "catalogue.toml"
        path.write_bytes(text.encode(encoding))
        monkeypatch.setenv("L2DB_CATALOGUE", str(path))

    return write


def toy_pass():
    swath = blank_pass(platform_named("Toysat-1"), instrument_named("toy-sounder"), NOON, 20)
    temperature = swath.brightness_temperature
    temperature[:] = np.random.default_rng(0).uniform(200, 290, temperature.shape)
    return swath


@pytest.mark.parametrize(
    ("spelling", "name"),
    [("noaa19", "NOAA-19"), ("METOP_b", "Metop-B"), ("M02", "Metop-A"), ("snpp", "Suomi-NPP"), ("JPSS 1", "NOAA-20"),
     ("n19", "NOAA-19"), ("npp", "Suomi-NPP"), ("j01", "NOAA-20"), ("n21", "NOAA-21"), ("M01", "Metop-B")],
)  # fmt: skip
def test_a_platform_has_other_spellings(spelling, name):
    assert platform_named(spelling).name == name


@pytest.mark.parametrize("spelling", ["amsu-a", "AMSUA", "Amsu_A"])
def test_an_instrument_has_other_spellings(spelling):
    assert instrument_named(spelling) is AMSU_A


def test_an_unknown_name_raises_with_the_choices():
    with pytest.raises(L2dbError, match=r"unknown instrument 'amsu': choose from amsu-a, amsu-b.*L2DB_CATALOGUE"):
        instrument_named("amsu")
    with pytest.raises(L2dbError, match=r"unknown platform 'NOAA-99': choose from NOAA-15, NOAA-16.*L2DB_CATALOGUE"):
        platform_named("NOAA-99")


def test_the_first_launch_is_that_of_noaa_15():
    assert from_datetime(datetime(1998, 5, 13, tzinfo=UTC)) == FIRST_LAUNCH


@pytest.mark.parametrize(
    ("instrument", "band", "numbers"),
    [
        (AMSU_A, Band.WINDOW, [1, 2, 3, 15]),
        (AMSU_A, Band.TEMPERATURE, list(range(4, 15))),
        (MHS, Band.HUMIDITY, [3, 4, 5]),
        (ATMS, Band.WINDOW, [1, 2, 3, 4, 16, 17]),
        (HIRS, Band.WINDOW, [8, 10, 17, 18, 19]),
        (HIRS, Band.OZONE, [9]),
        (HIRS, Band.HUMIDITY, [11, 12]),
    ],
)
def test_bands_follow_from_frequency(instrument, band, numbers):
    assert [channel.number for channel in instrument.channels if channel.band is band] == numbers


def test_the_band_of_a_double_sideband_channel_is_that_of_its_sidebands():
    assert Channel(1, 118.75, (1.1,), 200, "QV", 2.0, 0.5).band is Band.TEMPERATURE
    assert Channel(1, 118.75, (5.0,), 200, "QV", 2.0, 0.5).band is Band.WINDOW


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_a_users_file_adds_to_the_catalogue(declare, encoding):
    packaged = all_instruments()
    declare(DECLARATIONS.replace("\n", "\r\n"), encoding)
    toy = instrument_named("toy-sounder")
    assert all_instruments() == [*packaged, toy]
    assert platform_named("plaything").instruments == (toy,)
    assert toy.channel_numbers == (2, 3, 7)
    assert [channel.band for channel in toy.channels] == [Band.WINDOW, Band.TEMPERATURE, Band.HUMIDITY]


@pytest.mark.parametrize(
    ("good", "bad", "complaint"),
    [
        ("grid_rank = 2", "grid_rank = 2\nfoot_print = 3", r"instrument\.1\.foot_print: no such key"),
        ("noise = 0.5", "noise = 0.5, smooth = true", r"instrument\.1\.channels\.3\.smooth: no such key"),
        ("[[platform]]", "[[platforms]]", "platforms: no such key"),
        ("[[platform]]", "[platform]", r"write \[\[platform\]\], with double brackets"),
        ("[[instrument]]", "[instrument]", r"write \[\[instrument\]\], with double brackets"),
        ("polarisation", "polarization", r"channels\.1\.polarization: no such key \(did you mean polarisation\?\)"),
        ("altitude = 700", "altitude =\u00a0700", "no-break or zero-width spaces"),
        ("[[instrument]]", "```toml\n[[instrument]]", "Markdown fence"),
        ("altitude = 700", "", r"platform\.1\.altitude: .*required"),
        ("altitude = 700", "altitude = 700000", "an altitude is in km, from 150 to 2000, not 700000"),
        ("altitude = 700", "altitude = 0.7", "an altitude is in km"),
        ("step_angle = 2.4", "step_angle = 3.4", "toy-sounder scans to ±66°, but from Toysat-1 the Earth ends at ±64°"),
        ("bandwidth = 400", "bandwidth = 0.4", r"channels\.2: a bandwidth is in MHz, and 0\.4 looks like GHz"),
        ('"toy" }', '"toy.nc" }', r"write 'toy\.nc' without its ending"),
        ("number = 7", "number = 1", "numbers must rise"),
        ("positions = 40", "positions = ", "not valid TOML"),
        ("toy-sounder", "amsua", "amsua and amsu-a share amsua"),
        ("Plaything", "snpp", "Toysat-1 and Suomi-NPP share snpp"),
        ("wmo_code = 1990", "wmo_code = 621", "toy-sounder and atms share the WMO code 621"),
        ("eps_grid_code = 200", "eps_grid_code = 0", "toy-sounder and amsu-a share the EPS grid code 0"),
        ("wmo_code = 1001", "wmo_code = 223", "Toysat-1 and NOAA-19 share the WMO code 223"),
        ("TY1", "M01", "Toysat-1 and Metop-B share M01"),
        ('"toy" }', '"toy", other = "toy" }', "Toysat-1 carries 'other', which is not declared"),
        ('instrument = "toy-sounder"', 'instrument = "mhs"', r"platform\.1: a failure names 'mhs', which it lacks"),
        ("channels = [3]", "channels = [1]", "Toysat-1: toy-sounder has no channel 1"),
        ("channels = [3]", "channels = []", r"platform\.1\.failures\.1: a failure needs a channel"),
        ("2021-05-31", "2021-04-30", "cannot end before it begins"),
    ],
)
def test_a_fault_in_a_users_file_is_named(declare, good, bad, complaint):
    declare(DECLARATIONS.replace(good, bad))
    with pytest.raises(L2dbError, match=complaint):
        all_platforms()


def test_a_users_platform_can_have_failed_channels(declare):
    declare()
    (failure,) = platform_named("Toysat-1").failures
    assert (failure.channels, failure.first_day, failure.last_day) == ((3,), date(2021, 5, 1), date(2021, 5, 31))


def test_a_users_file_that_is_missing_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("L2DB_CATALOGUE", str(tmp_path / "nowhere.toml"))
    with pytest.raises(L2dbError, match=r"nowhere\.toml: No such file"):
        all_platforms()


def test_pickling_keeps_identity(declare):
    declare()
    for entry in (*all_instruments(), *all_platforms()):
        assert pickle.loads(pickle.dumps(entry)) is entry


def test_channel_constants_are_nominal_where_none_were_measured(declare):
    declare()
    nominal = channel_constants(platform_named("Toysat-1"), instrument_named("toy-sounder"))
    assert nominal.wavenumber == pytest.approx([0.79388, 1.81459, 6.11456], abs=1e-5)
    assert nominal.offset.tolist() == [0, 0, 0]
    assert nominal.slope.tolist() == [1, 1, 1]
    assert channel_constants(platform_named("NOAA-19"), HIRS).wavenumber[0] == pytest.approx(669.327)


@pytest.mark.parametrize("text", [DECLARATIONS, AS_ATOVS], ids=["3-10-061", "3-10-008"])
def test_a_made_up_sounder_goes_through_bufr_and_the_decoder(declare, tmp_path, text):
    declare(text)
    swath = toy_pass()
    with closing(Decoder(ReadOptions())) as decoder:
        items = list(decoder.read(write_bufr(tmp_path / "toy", swath)))
    assert not [item for item in items if isinstance(item, Problem)]
    (found,) = [item for item in items if isinstance(item, Swath)]
    assert found.platform is swath.platform
    assert found.instrument is swath.instrument
    np.testing.assert_array_equal(found.time, swath.time)
    np.testing.assert_allclose(found.latitude, swath.latitude, atol=1e-4)
    np.testing.assert_allclose(found.brightness_temperature, swath.brightness_temperature, atol=0.006)


def test_bufr_of_a_sounder_that_is_not_declared_is_reported(declare, tmp_path, monkeypatch):
    declare()
    path = write_bufr(tmp_path / "toy", toy_pass())
    monkeypatch.delenv("L2DB_CATALOGUE")
    (problem,) = [item for item in read_file(path) if isinstance(item, Problem)]
    assert "known sounder" in problem


@pytest.mark.parametrize("text", [DECLARATIONS, AS_ATOVS], ids=["3-10-061", "3-10-008"])
def test_a_channel_number_that_bufr_cannot_hold_is_refused(declare, tmp_path, text):
    declare(text.replace("number = 7", "number = 63"))
    with pytest.raises(L2dbError, match="do not fit into BUFR"):
        write_bufr(tmp_path / "toy", toy_pass())
