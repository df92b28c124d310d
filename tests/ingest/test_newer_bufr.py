"""MWS (3-10-082), FY-3 (3-10-068 to -071) and Aqua's AMSU-A in BUFR. Only the file of Aqua is real."""

import eccodes
import numpy as np
import pytest

from l2db.ingest.observations import Observations
from l2db.ingest.quality import bits
from l2db.ingest.swath import FovFlag
from l2db.ingest.times import SECOND, to_calendar
from l2db.queries.products.bufr_message import CALENDAR, encode
from l2db.simulation.writers import _common_values, _fov_times, write_bufr
from support.bufr import MASTER_VERSION_BYTE, _packed, ranked, with_byte
from support.ncep import AIRS, LEVEL_1, Writer, fov_reports
from support.patterns import assert_same, clean_lines, outcome, random_pass

TABLES = 40
SEQUENCES = {
    ("mws", "Metop-SG-A1"): [310082],
    ("mwts-2", "FY-3D"): [310070],
    ("mwhs-2", "FY-3E"): [310071],
    ("mwts-3", "FY-3F"): [310068, 101017, 310069],
}
DELAYED = [310068, 101000, 31001, 310069]


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (path := tmp_path / "file").write_bytes(data)
        return path

    return save


def message(swath, sequence, columns=slice(None), changes=None, line_times=False, counts=None):
    """Compressed. `columns` choose the channels, and `changes` are by (line, position)."""
    fovs = Observations.of(swath, swath.located)
    values = _common_values(fovs) | {"#1#satelliteInstruments": swath.instrument.wmo_code}
    values |= ranked("channelNumber", np.array(swath.instrument.channel_numbers)[columns])
    values |= ranked("brightnessTemperature", fovs.brightness_temperature.T[columns])
    values |= {key: np.broadcast_to(each, swath.flags.shape).ravel() for key, each in (changes or {}).items()}
    time = fovs.time if line_times else _fov_times(fovs)
    return encode(sequence, values, time, counts, masterTablesVersionNumber=TABLES)


def uncompressed(fovs, sequence):
    values = {key.removeprefix("#1#"): np.broadcast_to(each, len(fovs)) for key, each in _common_values(fovs).items()}
    values |= dict(zip(CALENDAR, to_calendar(_fov_times(fovs)), strict=True))
    values["satelliteInstruments"] = np.full(len(fovs), fovs.instrument.wmo_code)
    values["channelNumber"] = np.tile(fovs.instrument.channel_numbers, len(fovs))
    values["brightnessTemperature"] = fovs.brightness_temperature.ravel()
    handle = eccodes.codes_bufr_new_from_samples("BUFR4")
    for key, value in {"masterTablesVersionNumber": TABLES, "numberOfSubsets": len(fovs), "compressedData": 0}.items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_array(handle, "unexpandedDescriptors", sequence)
    for key, each in values.items():
        eccodes.codes_set_double_array(handle, key, np.array(each, float))
    return _packed(handle)


@pytest.mark.parametrize("source", SEQUENCES, ids=str)
def test_the_simulator_writes_each_instruments_own_sequence(tmp_path, source):
    swath = random_pass(*source, lines=2)
    swath.brightness_temperature[1, 4, 2] = np.nan
    path = write_bufr(tmp_path / "file", swath)
    handle = eccodes.codes_new_from_message(path.read_bytes())
    assert eccodes.codes_get_array(handle, "unexpandedDescriptors").tolist() == SEQUENCES[source]
    eccodes.codes_release(handle)
    found = clean_lines(path)
    assert_same(found, swath)
    assert not found.flags.any()
    assert found.orbit.tolist() == swath.orbit.tolist()


@pytest.mark.parametrize("source", SEQUENCES, ids=str)
def test_uncompressed_messages_and_line_times(saved, source):
    swath = random_pass(*source, lines=1)
    assert_same(clean_lines(saved(message(swath, SEQUENCES[source], line_times=True))), swath)
    chosen = swath.located & (np.arange(swath.instrument.positions) // 10 == 2)
    data = uncompressed(Observations.of(swath, chosen), SEQUENCES[source])
    swath.latitude[~chosen] = swath.longitude[~chosen] = swath.brightness_temperature[~chosen] = np.nan
    assert_same(clean_lines(saved(data)), swath)


@pytest.mark.parametrize(
    ("source", "sequence", "columns"),
    [
        (("mws", "Metop-SG-A1"), [310082], range(23, -1, -1)),
        (("mws", "Metop-SG-A1"), [310082], [20, 3, 9]),
        (("mwts-3", "FY-3E"), [310070], range(13)),
        (("mwts-3", "FY-3E"), DELAYED, range(17)),
        (("mwhs-2", "FY-3D"), DELAYED, [14, 0]),
        (("mwts-2", "FY-3D"), [310071], range(13)),
    ],
)
def test_any_number_of_channels_in_any_order(saved, source, sequence, columns):
    swath, columns = random_pass(*source, lines=1), list(columns)
    counts = {"inputDelayedDescriptorReplicationFactor": [len(columns)]} if sequence is DELAYED else None
    path = saved(message(swath, sequence, columns, counts=counts))
    swath.brightness_temperature[..., ~np.isin(range(len(swath.instrument.channels)), columns)] = np.nan
    assert_same(clean_lines(path), swath)


@pytest.mark.parametrize("versions", [["v1.2"], ["v1.2", "v1.3"]])
def test_mws_with_its_text_filled_in_and_a_master_table_that_lacks_the_sequence(saved, versions):
    swath = random_pass("mws", "Metop-SG-A1", lines=2)
    handle = eccodes.codes_new_from_message(message(swath, [310082]))
    eccodes.codes_set(handle, "unpack", 1)
    eccodes.codes_set_array(handle, "softwareVersionNumber", np.resize(versions, swath.flags.size).tolist())
    assert_same(clean_lines(saved(with_byte(_packed(handle), MASTER_VERSION_BYTE, 30))), swath)


def test_the_flags_of_mws(saved):
    swath = random_pass("mws", "Metop-SG-A1", lines=7)
    channel, navigation, line = np.zeros((3, 7, 1))
    channel[0], channel[1] = bits(1, 6, width=9), bits(7, width=9)  # off, and so uncalibrated; the Moon
    navigation[2], navigation[6] = bits(1, 2, width=16), bits(1, 3, width=16)  # not processed; not located
    line[3] = bits(2, width=16)  # the warm target's temperature
    navigation[4], line[4] = bits(1, 9, width=16), bits(1, 14, width=16)  # a predicted orbit; a gap, the spare receiver
    channel[5] = navigation[5] = line[5] = np.nan
    changes = {
        "#5#mwsChannelProcessingFlags": channel,
        "#1#mwsNavigationStatusFlags": navigation,
        "#1#mwsScanLineProcessingFlags": line,
    }
    found, problems, remarks = outcome(saved(message(swath, [310082], changes=changes)))
    assert (problems, remarks) == ([], ["95 mws FOVs have no place, as the file itself says"])
    swath.brightness_temperature[0, :, 4] = swath.brightness_temperature[2] = np.nan
    assert_same(found, swath[:6])
    warning = FovFlag.CALIBRATION_WARNING
    assert found.flags.T.tolist() == [[0, warning, FovFlag.CORRUPT, warning, 0, 0]] * 95


def test_a_value_of_fy_3_with_no_confidence_is_removed(saved):
    swath = random_pass("mwhs-2", "FY-3D", lines=3)
    path = saved(message(swath, [310071], changes={"#3#percentConfidence": [[100], [0], [60]]}))
    swath.brightness_temperature[1, :, 2] = np.nan
    assert_same(clean_lines(path), swath)


def test_fy_3_as_its_operator_sent_fy_3b(saved):
    """In a sequence of its own, with the line's time cut to the second, and the ground's height for the satellite's."""
    sequence = [1033, 1034, 1007, 2019, 5040, 201136, 5041, 201000, 5043, 301011, 301013, 301021, 7002, 13040]
    sequence += [7024, 5021, 7025, 5022, 104000, 31001, 5042, 2153, 2154, 12063]
    swath = random_pass("mwts-2", "FY-3D")
    swath.time -= swath.time % SECOND
    counts = {"inputDelayedDescriptorReplicationFactor": [13]}
    changes = {"#1#height": 0, "#1#scanLineNumber": 189 + np.arange(6)[:, None]}
    path = saved(message(swath, sequence, changes=changes, line_times=True, counts=counts))
    assert_same(clean_lines(path), swath, kelvin=0.051)


def test_real_amsu_a_of_aqua(shared):
    found = clean_lines(shared.parent / "cases" / "level1" / "amsu_55.bufr")
    temperature = found.brightness_temperature[found.located]
    assert (found.platform.name, len(temperature)) == ("Aqua", 277)
    assert temperature[:, 5].mean() == pytest.approx(237.289, abs=0.001)
    empty = np.isnan(temperature).all(axis=0)
    assert np.flatnonzero(empty).tolist() == [3]
    assert (found.failed_channels == empty).all()


def test_aqua_in_nceps_dump_of_amsu_a(saved):
    swath = random_pass("amsu-a", "Aqua", lines=2)
    found = clean_lines(saved(Writer(LEVEL_1).file("NC021023", fov_reports(swath))))
    assert found.platform.name == "Aqua"
    np.testing.assert_allclose(found.brightness_temperature, swath.brightness_temperature, atol=0.0051)


def airs_reports(swath, first_channel=1, instrument=570):
    """Each FOV of AMSU-A comes with three of AIRS, whose values must not be taken for its own."""
    others = [{"CHNM": number, "TMBR": 111.0} for number in range(1, 6)]
    reports = []
    for spot in fov_reports(swath, whole_seconds=False, SIID=instrument):
        channels = [{"CHNM": each["CHNM"] + first_channel - 1, "TMBR": each["TMBR"]} for each in spot["BRIT"]]
        for step in range(3):
            beside = spot | {"FOVN": 3 * spot["FOVN"] - 2 + step, "CLATH": spot["CLATH"] + 0.1}
            report = {"SAID": 784, "ORBN": 7, "SLNM": 1, "SOZA": step, "AMSUSPOT": [spot], "AMSUCHAN": channels}
            report |= {"SITPSEQN": [beside | {"SIID": 420}], "SCBTSEQN": others}
            reports.append(report | {"HSBSPOT": [beside | {"SIID": 246}], "HSBCHAN": others})
    return reports


@pytest.mark.parametrize(("packing", "first_channel"), [("compressed", 1), ("counted", 28)])
def test_aqua_in_nceps_dump_of_airs(saved, packing, first_channel):
    swath = random_pass("amsu-a", "Aqua", lines=2)
    found = clean_lines(saved(Writer(AIRS, packing).file("NC021249", airs_reports(swath, first_channel), 40)))
    assert_same(found, swath, degrees=0.1)  # the Sun's angles are computed, for the start of the line
    assert (set(found.orbit), set(found.flags.flat)) == ({7}, {0})


def test_airs_alone_is_refused_by_name(saved):
    reports = airs_reports(random_pass("amsu-a", "Aqua", lines=1), instrument=None)[:2]
    found, (problem,), _ = outcome(saved(Writer(AIRS).file("NC021249", reports)))
    assert (found, "no AMSU-A, and l2db reads neither AIRS nor HSB" in problem) == (None, True)
