"""NCEP's BUFR with its own tables: level 1 dumps, sonde dumps and PREPBUFR."""

import numpy as np
import pytest

from l2db.ingest.auxiliary import Sonde
from l2db.ingest.errors import Problem, Remark
from l2db.ingest.readers.sondes import humidity_at_dew_point
from l2db.ingest.reading import MOST_PROBLEMS, read_file
from l2db.ingest.source import ReadOptions
from l2db.ingest.swath import FovFlag, Swath
from l2db.ingest.times import SECOND
from l2db.simulation.writers import write_bufr
from support import ncep
from support.ncep import (
    ASCENT,
    LEVEL_1,
    OLD_LEVEL_1,
    PREPBUFR,
    UPPER_AIR,
    Writer,
    dump_report,
    fov_reports,
    prepbufr_report,
)
from support.passes import at, found_in, read_swath, swath_of

PACKINGS = ("compressed", "counted", "plain")
PRESSURE, TEMPERATURE, DEW_POINT = np.array(ASCENT[::-1]).T


@pytest.fixture
def saved(tmp_path):
    def save(*parts):
        (path := tmp_path / "dump").write_bytes(b"".join(parts))
        return path

    return save


def short_swath(instrument="amsu-a", platform="NOAA-19"):
    return swath_of(instrument, platform, seconds=16)


def assert_same(found, swath, degrees=1e-4):
    assert (found.platform, found.instrument) == (swath.platform, swath.instrument)
    assert np.abs(found.time - swath.time).max() <= SECOND // 2
    np.testing.assert_allclose(found.brightness_temperature, swath.brightness_temperature, atol=0.0051)
    np.testing.assert_allclose(found.latitude, swath.latitude, atol=degrees)
    np.testing.assert_allclose(found.longitude, swath.longitude, atol=degrees)
    np.testing.assert_allclose(found.zenith_angle, swath.zenith_angle, atol=0.0051)


def fov_count(path):
    return sum(each.located.sum() for each in found_in(path, Swath))


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize(
    ("kind", "instrument", "platform", "is_antenna"),
    [
        ("NC021023", "amsu-a", "NOAA-19", True),
        ("NC021023", "amsu-a", "NOAA-15", False),
        ("NC021123", "amsu-a", "NOAA-15", True),
        ("NC021024", "amsu-b", "NOAA-16", True),
        ("NC021025", "hirs", "NOAA-16", False),
        ("NC021027", "mhs", "NOAA-19", True),
        ("NC021028", "hirs", "NOAA-19", False),
        ("NC021033", "amsu-a", "NOAA-19", False),
        ("NC021203", "atms", "NOAA-20", False),
    ],
)
def test_each_dump_gives_its_lines(saved, packing, kind, instrument, platform, is_antenna):
    swath = short_swath(instrument, platform)
    swath.brightness_temperature[1, 3, 2] = swath.brightness_temperature[:, :, 4] = np.nan
    reports = fov_reports(swath, whole_seconds=kind not in ("NC021033", "NC021203"))
    path = saved(Writer(LEVEL_1, packing).file(kind, reports))
    found = read_swath(path)
    assert_same(found, swath)
    np.testing.assert_allclose(found.azimuth_angle, swath.azimuth_angle, atol=0.0051)
    assert (found.flagged(FovFlag.ANTENNA_TEMPERATURE) == is_antenna).all()


def test_tables_may_change_and_other_formats_may_follow(saved, tmp_path):
    old, new, plain = short_swath(platform="NOAA-18"), short_swath(), short_swath("mhs")
    path = saved(
        Writer(OLD_LEVEL_1, "counted", record_markers=True).file("NC021023", fov_reports(old), per_message=45),
        Writer(LEVEL_1, edition=4).tables(),
        write_bufr(tmp_path / "plain", plain).read_bytes(),
        Writer(LEVEL_1, edition=4).message("NC021023", fov_reports(new)),
        ncep.small_prepbufr(),
    )
    found = {(each.platform, each.instrument): each for each in found_in(path, Swath)}
    for swath in (old, new, plain):
        assert_same(found[swath.platform, swath.instrument], swath, degrees=0.0051)
    assert len(found_in(path, Sonde)) == 6
    assert not found_in(path, Problem | Remark)


def test_an_unknown_platform_or_instrument_is_named_once_and_costs_nothing_else(saved):
    writer, swath = Writer(LEVEL_1), short_swath()
    terra = fov_reports(swath, SAID=783)
    path = saved(
        writer.file("NC021023", terra + fov_reports(swath)),
        writer.message("NC021021", fov_reports(swath, SAID=205)[:1]) * (MOST_PROBLEMS + 1),
        writer.message("NC021023", terra),
    )
    platform, instrument = found_in(path, Problem)
    assert "Terra" in platform
    assert "HIRS-2" in instrument
    assert "corrupt" not in platform + instrument
    assert_same(read_swath(path), swath)


def test_data_without_tables_are_refused_as_that(saved):
    message = Writer(LEVEL_1).message("NC021023", fov_reports(short_swath()))
    (problem,) = found_in(saved(message, message), Problem)
    assert "without its tables" in problem


@pytest.mark.parametrize("packing", PACKINGS)
def test_data_that_belong_to_other_tables_are_not_misread(saved, packing):
    message = Writer(OLD_LEVEL_1, packing).message("NC021023", fov_reports(short_swath()))
    path = saved(Writer(LEVEL_1).tables(), message)
    assert "do not match" in found_in(path, Problem)[0]
    assert not found_in(path, Swath)


def test_a_damaged_message_costs_only_itself(saved):
    writer, reports = Writer(LEVEL_1), fov_reports(short_swath())
    first, second = writer.message("NC021023", reports[:30]), writer.message("NC021023", reports[30:])
    path = saved(writer.tables(), first[:200], second, first[:200])
    assert [each.split(maxsplit=6)[-1] for each in found_in(path, Problem)] == ["has no end mark", "is cut short"]
    assert fov_count(path) == len(reports) - 30


def test_the_limit_on_a_message_holds(saved):
    found = read_file(saved(ncep.small_level1_dump()), ReadOptions(max_message=1000))
    assert any(isinstance(each, Problem) and "over the limit" in each for each in found)


def test_a_sequence_that_holds_itself_is_refused(saved):
    looped = Writer(LEVEL_1 | {"BRITCSTC": (361171, "BRITCSTC*255")})
    message = Writer(LEVEL_1).message("NC021023", fov_reports(short_swath()))
    assert "without end" in found_in(saved(looped.tables(), message), Problem)[0]


def test_an_empty_dump_is_no_fault(saved):
    path = saved(Writer(LEVEL_1, record_markers=True).file("NC021024", []))
    assert found_in(path, Remark)
    assert not found_in(path, Problem)


def assert_whole(sonde):
    np.testing.assert_allclose(sonde.pressure, PRESSURE)
    np.testing.assert_allclose(sonde.temperature, TEMPERATURE)
    np.testing.assert_allclose(sonde.specific_humidity, humidity_at_dew_point(DEW_POINT, PRESSURE), rtol=1e-3)


@pytest.mark.parametrize("packing", PACKINGS)
def test_dumped_sondes_have_their_names_and_launch_times(saved, packing):
    writer = Writer(UPPER_AIR, packing)
    land = dump_report("1001", WMOB=1, WMOS=1, HOUR=0, UASDG=[{"UALNHR": 23, "UALNMN": 15}])
    garbled_launch = dump_report("ASDE3", UASDG=[{"UALNHR": 1, "UALNMN": 15}])
    path = saved(
        writer.file("NC002001", [land]),
        writer.message("NC002003", [garbled_launch, dump_report("DBLK", UASDG=[{}])]),
        writer.message("NC002101", [dump_report(None, SMID="MOBIL", HOUR=11, MINU=2, SECO=30)]),
    )
    sondes = found_in(path, Sonde)
    assert [(each.station, each.time) for each in sondes] == [
        ("01001", at("2020-10-31T23:15")),
        ("ASDE3", at("2020-11-01T12:00")),
        ("DBLK", at("2020-11-01T12:00")),
        ("MOBIL", at("2020-11-01T11:02:30")),
    ]
    for sonde in sondes:
        assert_whole(sonde)
    assert not found_in(path, Problem | Remark)


def test_every_report_with_temperatures_is_kept_or_named(saved):
    marked, purged = dump_report("00001"), dump_report("00002")
    marked["UARLV"][0]["UATMP"][0]["QMAT"] = 14
    marked["UARLV"][2]["UATMP"][0]["QMDD"] = 12
    marked["UARLV"][4]["QMPR"] = 14
    for level in purged["UARLV"]:
        level["QMPR"] = 14
    winds = dump_report("00003", UARLV=[{"PRLC": 50_000}, {"PRLC": 40_000}])
    reports = [marked, purged, winds, dump_report("00004", CLAT=None), dump_report("00005", DAYS=None)]
    path = saved(Writer(UPPER_AIR, "counted").file("NC002001", reports))
    (sonde,) = found_in(path, Sonde)
    assert sonde.pressure.tolist() == [500, 850]
    assert np.isnan(sonde.specific_humidity).tolist() == [False, True]
    (remark,), (no_place, no_time) = found_in(path, Remark), found_in(path, Problem)
    assert "00002" in remark
    assert "00004 at 2020-11-01 12:00 has no place" in no_place
    assert "00005 has no time" in no_time


@pytest.mark.parametrize("edition", [3, 4])
def test_prepbufr_gives_the_measured_temperature(saved, edition):
    report = prepbufr_report()
    lowest, second, _, top = report["PRSLEVEL"]
    lowest["T__EVENT"].insert(0, {"TOB": 17.0, "TQM": 1, "TPC": 10})  # a later check of the virtual temperature
    lowest["P__EVENT"].insert(0, {"POB": 1000.0, "PQM": 10})  # near a tropical storm
    second["T__EVENT"].append({"TOB": -7.0, "TQM": 2, "TPC": 1})  # a wrong sign, which a later step mended
    second["T__EVENT"][1]["TPC"] = 5
    second["Q___INFO"] = [{"Q__EVENT": [{"QOB": 1e6 * humidity_at_dew_point(270.15, 850.0), "QQM": 2}]}]
    top["T__EVENT"].insert(1, {"TOB": -53.6, "TQM": 2, "TPC": 6})  # corrected for radiation
    top["Q___INFO"][0]["Q__EVENT"][0]["QQM"] = 9  # too high for the analysis
    winds = prepbufr_report(PRSLEVEL=[{"CAT": 1, "P__EVENT": [{"POB": 500.0}]}] * 3)
    writer = Writer(PREPBUFR, "counted", edition=edition)
    path = saved(writer.file("AIRCFT", [prepbufr_report("PLANE")]), writer.message("ADPUPA", [report, winds]))
    (sonde,) = found_in(path, Sonde)
    assert (sonde.station, sonde.time) == ("10035", at("2020-11-01T11:15"))
    assert (sonde.latitude, sonde.longitude) == pytest.approx((54.53, -9.55))
    assert_whole(sonde)
    assert not found_in(path, Problem | Remark)


def test_prepbufr_marks_of_rejection_are_honoured(saved):
    report = prepbufr_report()
    lowest, second, third, _ = report["PRSLEVEL"]
    lowest["T__EVENT"].insert(1, {"TOB": 15.0, "TQM": 13, "TPC": 5})
    second["P__EVENT"].insert(0, {"POB": 850.0, "PQM": 14})
    third["Q___INFO"][0]["Q__EVENT"].insert(0, {"QQM": 13})
    third["T__EVENT"][0]["TQM"] = 8  # the virtual temperature, for its bad humidity
    (sonde,) = found_in(saved(Writer(PREPBUFR, "counted").file("ADPUPA", [report])), Sonde)
    assert sonde.pressure.tolist() == [200, 500]
    assert np.isnan(sonde.specific_humidity).tolist() == [False, True]


def test_dumps_reach_the_archive(saved, archive):
    path = saved(ncep.small_level1_dump(), ncep.small_sonde_dump())
    assert "stored: 4 lines of NOAA-19 amsu-a" in archive.run("ingest", path).out
    assert archive.count("sondes") == 6


def test_a_real_mhs_dump(shared):
    path = shared / "ncep/gdas.t18z.1bmhs.tm00.bufr_d"
    swath = read_swath(path)
    assert (swath.platform.name, swath.instrument.name, len(swath)) == ("Metop-B", "mhs", 295)
    assert swath.located.sum() == swath.flagged(FovFlag.ANTENNA_TEMPERATURE).sum() == 26_522
    means = np.nanmean(swath.brightness_temperature, axis=(0, 1), dtype=float)
    np.testing.assert_allclose(means, [257.579, 272.829, 249.673, 261.477, 269.874], atol=0.001)
    assert not found_in(path, Problem)


def test_real_prepbufr(shared):
    path = shared / "ncep/adpupa.prepbufr"
    sondes = found_in(path, Sonde)
    assert (len(sondes), len({each.station for each in sondes})) == (96, 95)
    in_typhoon = next(each for each in sondes if each.station == "98433")
    assert in_typhoon.temperature[in_typhoon.pressure == 850] == pytest.approx(290.55)  # the virtual one is 292.85 K
    assert not found_in(path, Problem | Remark)


def test_a_real_dump_of_ships(shared):
    path = shared / "ncep/gdas.t12z.adpupa_nc002003.tm00.bufr_d"
    sondes = found_in(path, Sonde)
    assert [each.station for each in sondes] == ["FPUW5GN", "VKB4L5Q", "ZVQEQCM"]
    assert sondes[0].time == at("2020-11-01T10:36")
    assert not found_in(path, Problem | Remark)


@pytest.mark.parametrize("name", ["atms_201.bufr", "AMSUA.bufr", "metop_mhs.bufr"])
def test_real_tables_unpack_real_wmo_sequences_as_eccodes_does(shared, saved, name):
    """The real dump's tables have WMO's sequences too. A message is sent to them by naming NCEP as its centre."""
    dump = (shared / "ncep/gdas.t18z.1bmhs.tm00.bufr_d").read_bytes()
    tables = dump[: dump.index(b"BUFR", 32_600)]
    messages = bytearray((shared / "level1" / name).read_bytes())
    start = 0
    while (start := messages.find(b"BUFR", start)) >= 0:
        centre, category = (13, 16) if messages[start + 7] == 3 else (13, 18)
        messages[start + centre], messages[start + category] = 7, 21
        messages[start + category + 2 + (messages[start + 7] == 4)] = 1  # a master table that ecCodes cannot use
        start += int.from_bytes(messages[start + 4 : start + 7])
    expected = read_swath(shared / "level1" / name)
    found = read_swath(saved(tables, messages))
    for field, values in expected.arrays().items():
        np.testing.assert_allclose(getattr(found, field), values, rtol=1e-12, err_msg=field)
