"""Scales, quality bits and modes of NOAA level 1b, EPS and AAPP. Offsets here are the published ones."""

import csv
import gzip

import numpy as np
import pytest

from l2db.ingest.catalogue.instruments import AMSU_A, AMSU_B, HIRS, MHS
from l2db.ingest.errors import Problem, Remark
from l2db.ingest.readers import eps, eps_layouts, klm
from l2db.ingest.reading import read_file
from l2db.ingest.swath import FovFlag, Swath
from support import native
from support.native import put
from support.passes import at, found_in, read_swath, swath_of

BIT_28 = 1 << 28
CALIBRATION_FAILED = 0b100000


@pytest.fixture
def written(tmp_path):
    def write(data):
        (path := tmp_path / "file").write_bytes(data)
        return path

    return write


@pytest.fixture
def cases(shared):
    return shared.parent / "cases" / "level1"


def short(instrument, platform="NOAA-19", **options):
    return swath_of(instrument, platform, seconds=24, **options)


def lost_channels(swath):
    """By line, the numbers of those with no value."""
    return [(np.flatnonzero(line) + 1).tolist() for line in np.isnan(swath.brightness_temperature).all(axis=1)]


@pytest.mark.parametrize(("day", "lines", "mean"), [("D11171", 673, 225.244), ("D11172", 855, 227.522)])
def test_real_amsu_a(shared, day, lines, mean):
    (path,) = (shared / "noaa-level1b").glob(f"NSS.AMAX.NK.{day}*")
    swath = read_swath(path)
    assert len(swath) == lines
    assert np.nanmean(swath.brightness_temperature[..., 11], dtype=float) == pytest.approx(mean, abs=0.002)
    assert lost_channels(swath)[0] == [11, 14]
    assert not found_in(path, Problem)


def test_real_hirs_keeps_its_lines_with_bit_28(shared):
    (path,) = (shared / "noaa-level1b").glob("NSS.HIRX*")
    swath = read_swath(path)
    counts = [swath.flagged(flag).all(axis=1).sum() for flag in (FovFlag.CALIBRATION_LINE, FovFlag.CORRUPT)]
    assert (len(swath), *counts) == (1062, 52, 1)
    assert lost_channels(swath).count([]) == 1009


def test_real_hirs_has_its_quality_words_in_the_order_of_the_wheel(shared):
    """On the line whose calibration failed, the one channel that needs none is the visible one."""
    (path,) = (shared / "noaa-level1b").glob("NSS.HIRX*")
    lines = np.frombuffer(gzip.decompress(path.read_bytes()), klm.LINES[HIRS])[1:]
    (failed,) = lines["channel_quality"][lines["channel_quality"][:, 0] == CALIBRATION_FAILED]
    assert native.FILTER_WHEEL[failed == 0].tolist() == [20]


def test_channel_12_has_the_scale_of_the_others(written):
    def calibrate(records):
        put(records[1:], 80 + 11 * 12, ">i4", [10**8, 10**6, 10**6])  # 1e-11, 1e-7 and 1e-3
        put(records[1:], 904 + 2 * 13, ">u2", [20_000])

    found = read_swath(written(native.klm_bytes(short("amsu-a"), edit=calibrate)))
    # A radiance of 0.007 at 57.29 GHz.
    np.testing.assert_allclose(found.brightness_temperature[:, 0, 11], 232.9, atol=0.1)


def test_a_channel_with_no_calibration_or_an_overflowed_one_has_no_values(written):
    def spoil(records):
        put(records[1], 80, ">i4", [0, 0, 7_000_000])
        put(records[2], 80 + 14 * 12, ">i4", [2**31 - 1, 10**6, -80_000_000])

    assert lost_channels(read_swath(written(native.klm_bytes(short("amsu-a"), edit=spoil)))) == [[1], [15], []]


def with_bit_28(form, swath):
    if form == "klm":
        offset = 28 if swath.instrument is HIRS else 24
        return native.klm_bytes(swath, edit=lambda records: put(records[1:], offset, ">u4", BIT_28))
    if form == "eps":
        return native.eps_bytes(swath, lambda lines: lines["status"].fill(BIT_28))
    return native.aapp_bytes(swath, "<", lambda lines: lines["status"].fill(BIT_28))


@pytest.mark.parametrize("form", ["klm", "eps", "aapp"])
def test_bit_28_only_warns_on_hirs_since_2005(written, form):
    found = read_swath(written(with_bit_28(form, short("hirs", "NOAA-18"))))
    assert np.isfinite(found.brightness_temperature).all()
    assert (found.flags == FovFlag.CALIBRATION_WARNING).all()
    for swath in (short("hirs", "NOAA-16", start=at("2003-03-20T12:29:20")), short("amsu-a")):
        found = read_swath(written(with_bit_28(form, swath)))
        assert np.isnan(found.brightness_temperature).all()
        assert found.flagged(FovFlag.CORRUPT).all()


def test_hirs_channel_quality_words(written):
    def spoil(records):
        put(records[1], 36 + 2 * 15, ">u2", CALIBRATION_FAILED)  # the wheel's sixteenth is channel 5
        put(records[2], 36, ">u2", [0b110] * 20)  # noisy views of the targets
        put(records[3], 36, ">u2", [CALIBRATION_FAILED] * 20)
        put(records[4], 18, ">u2", 1)  # a view of space
        put(records[4], 28, ">u4", BIT_28)

    found = read_swath(written(native.klm_bytes(swath_of("hirs"), edit=spoil)))[:4]
    assert lost_channels(found) == [[5], [], list(range(1, 20)), list(range(1, 20))]
    assert found.flags[:, 0].tolist() == [0, FovFlag.CALIBRATION_WARNING, FovFlag.CORRUPT, FovFlag.CALIBRATION_LINE]


def test_frame_errors_and_the_time_code_of_mhs(written):
    def spoil(records):
        put(records[1], 24, ">u4", 0b100)
        records[2, 28] = 0b0100_0000  # the time is bad, and cannot be inferred

    swath = short("mhs")
    found = read_swath(written(native.klm_bytes(swath, edit=spoil)))
    assert found.time.tolist() == np.delete(swath.time, 1).tolist()
    assert np.flatnonzero(found.flagged(FovFlag.CORRUPT).any(axis=1)).tolist() == [0]


def test_the_shared_hirs_files(cases):
    assert np.isfinite(read_swath(cases / "klm_hirs_noaa18_bit28.l1b").brightness_temperature).sum() == 4256
    for swath in found_in(cases / "klm_hirs_failed_channels.l1b", Swath):
        assert np.isnan(swath.brightness_temperature).all()
    wheel = read_swath(cases / "eps_hirs_wheel_order.nat").brightness_temperature
    np.testing.assert_allclose(wheel[..., [1, 12]].mean(axis=(0, 1)), [222, 277], atol=0.05)


@pytest.mark.parametrize("wheel_order", [False, True])
def test_the_order_of_hirs_channels_is_that_of_the_whole_product(written, monkeypatch, wheel_order):
    """The first blocks cannot show it: one is empty, and one has only a value that is a scene in both orders."""

    def spoil(lines):
        lines["radiance"][:2] = 0
        lines["radiance"][1, :, 3] = 450_000_000
        lines["channel_quality"][2, 15] = CALIBRATION_FAILED

    monkeypatch.setattr(eps, "BLOCK_BYTES", 1)
    swath = swath_of("hirs", "Metop-B")
    found = read_swath(written(native.eps_bytes(swath, spoil, wheel_order)))
    np.testing.assert_allclose(found.brightness_temperature[3:], swath.brightness_temperature[3:], atol=0.03)
    assert (np.flatnonzero(found.brightness_temperature[1, 0] > 0) + 1).tolist() == [2 if wheel_order else 3]
    assert lost_channels(found)[2] == [5 if wheel_order else 16]


@pytest.mark.parametrize(
    ("instrument", "platform", "mode"),
    [("amsu-a", "NOAA-19", {900: 4, 2188: 4}), ("amsu-b", "NOAA-16", {2683: 8}), ("mhs", "NOAA-19", {22: 4})],
)
def test_noaa_lines_that_were_not_scanned_are_dropped_and_counted(written, instrument, platform, mode):
    def park(records):
        records[1:3, list(mode)] = list(mode.values())

    swath = short(instrument, platform)
    path = written(native.klm_bytes(swath, edit=park))
    assert read_swath(path).time.tolist() == swath.time[2:].tolist()
    assert found_in(path, Problem) == [
        f"2 of {len(swath)} {instrument} lines were dropped, because the instrument was not in its scan mode"
    ]


@pytest.mark.parametrize(
    ("instrument", "modes"),
    [("amsu-a", {"mode_a1": (0x40E, 0x20E), "mode_a2": (0x406, 0x206)}), ("mhs", {"mode": (0x41, 0x39)})],
)
def test_eps_lines_that_were_not_scanned_are_dropped_and_counted(written, instrument, modes):
    def park(lines):
        for name, (parked, scanning) in modes.items():
            lines[name] = [parked] + [scanning] * (len(lines) - 1)

    swath = short(instrument, "Metop-B")
    path = written(native.eps_bytes(swath, park))
    assert read_swath(path).time.tolist() == swath.time[1:].tolist()
    assert found_in(path, Problem)[0].startswith(f"1 of {len(swath)} {instrument} lines was dropped")


def test_a_parked_amsu_a_module_costs_only_its_channels(written):
    def park(records):
        records[1, 2188] = records[2, 900] = 4

    path = written(native.klm_bytes(short("amsu-a"), edit=park))
    assert lost_channels(read_swath(path)) == [[1, 2], list(range(3, 16)), []]
    assert [each for each in found_in(path, Remark) if each.startswith("in 2 of 3 amsu-a lines one module")]


def test_the_shared_file_that_is_not_scanning(cases):
    path = cases / "klm_amsua_not_scanning.l1b"
    assert not found_in(path, Swath)
    assert found_in(path, Problem)[0].startswith("4 of 4 amsu-a lines were dropped")


def test_interference_is_corrected_by_each_transmitters_power(written):
    swath = short("amsu-b", "NOAA-15", start=at("2003-03-20T12:29:20"))
    tabulated, position = np.array([1, *range(5, 91, 5)]), np.arange(1, 91)
    table = np.zeros((4, 21, 5))
    table[:, 19:] = 9999  # the calibration targets
    table[0, :19, 3] = 2 * tabulated**2 // 5
    table[1, :19] = 9999  # a transmitter that is off
    table[3, :19, 1] = -800
    found = read_swath(written(native.interfered_amsu_b_bytes(swath, table, powers=(50, 1, 0, 0, 100))))

    def add_by_hand(records):
        counts = records[1:, 1480:2560].view(">u2").reshape(-1, 90, 6)
        counts[..., 4] += np.round(position**2 / 5).astype(">u2")
        counts[..., 2] -= 800

    expected = read_swath(written(native.klm_bytes(swath, edit=add_by_hand))).brightness_temperature
    assert (np.abs(expected - swath.brightness_temperature).max(axis=(0, 1))[[1, 3]] > 0.5).all()
    np.testing.assert_allclose(found.brightness_temperature, expected, atol=0.005)


@pytest.mark.parametrize(("instrument", "flags"), [("amsu-a", FovFlag.ANTENNA_TEMPERATURE), ("hirs", 0)])
def test_aapp_with_no_antenna_correction(written, instrument, flags):
    assert (read_swath(written(native.aapp_bytes(short(instrument), ">", antenna_correction=0))).flags == flags).all()


def test_a_record_that_crashed_the_decoder_costs_only_itself(written):
    swath = swath_of("iasi", "Metop-C", seconds=24)
    path = written(native.iasi_bytes(swath, native.whole_spectra(swath)))
    answers = iter([False, True, True])
    found = list(read_file(path, proceed=lambda fraction: next(answers)))
    assert [each.time.tolist() for each in found if isinstance(each, Swath)] == [swath.time[1:].tolist()]
    assert [each for each in found if isinstance(each, Problem) and "crashes the decoder" in each]


def with_header(**words):
    offsets = {"version": 4, "data_type": 76}

    def edit(records):
        for name, value in words.items():
            put(records[0], offsets[name], ">u2", value)

    return native.klm_bytes(short("amsu-a"), edit=edit)


def little_endian_level_1b():
    header = np.frombuffer(with_header(), klm.HEADER, 1)
    return header.astype(klm.HEADER.newbyteorder()).tobytes()[:88] + bytes(5000)


def old_aapp(satellite, instrument):
    words = np.zeros(2000, "<i4")
    words[[5, 6, 7, 11, 12]] = 1, satellite, instrument, 1996, 100
    return b"ABC" + words.tobytes()[3:]


def older_eps():
    product = native.eps_bytes(short("mhs", "Metop-B")[:1])
    product = product.replace(b"ORBIT_START                   = 12345", b"FORMAT_MAJOR_VERSION          = 00009")
    return product[:-4312] + (4300).to_bytes(4) + product[-4308:-16]


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: with_header(data_type=9), "NOAA level 1b of SEM"),
        (lambda: with_header(version=6), "format version 6"),
        (little_endian_level_1b, "AAPP's little-endian level 1b"),
        (lambda: bytes(40) + "NSS.HIRX.NH.D90001.S0001".encode("cp500") + bytes(5000), "1b of NOAA-11 HIRS/2"),
        (lambda: b" " * 30 + b"NSS.MSUX.NJ.D99001.S0001" + bytes(5000), "pre-KLM level 1b of NOAA-14 MSU"),
        (lambda: old_aapp(14, 5), "AAPP level 1c of NOAA-14 HIRS/2"),
        (lambda: old_aapp(12, 6), "AAPP level 1c of NOAA-12 MSU"),
        (lambda: native.eps_bytes(short("amsu-a")).replace(b"AMSA", b"ASCA"), "EPS product of ASCAT at level 1B"),
        (older_eps, "format version is 00009"),
    ],
)
def test_a_refusal_names_the_thing(written, make, named):
    (problem,) = found_in(written(make()), Problem)
    assert named in problem


def published_offsets(shared, record):
    sizes = {"ubyte": 1, "short": 2, "ushort": 2, "int": 4, "uint": 4, "string": 1, "skip": 1}
    offsets, end = {}, 0
    with (shared.parent / "formats" / "noaa-klm-1b-sounders.csv").open() as file:
        for row in (row for row in csv.DictReader(file) if row["record"] == record):
            offsets[row["field"]] = int(row["offset_or_follows_previous"] or end)
            end = offsets[row["field"]] + sizes[row["type"].removesuffix("Array")] * int(row["count"] or 1)
    return offsets


@pytest.mark.parametrize(
    ("instrument", "name", "channel", "counts"),
    [
        (AMSU_A, "amsua", "ch1", "amsua1Data"),
        (AMSU_B, "amsub", "ch16", "amsubData"),
        (MHS, "mhs", "chH1", "mhsData"),
        (HIRS, "hirs4", "ch1", "hirsData"),
    ],
)
def test_noaa_layouts_agree_with_the_published_table(shared, instrument, name, channel, counts):
    published = published_offsets(shared, f"{name}record")
    fields = {
        "number": "lineNumber",
        "milliseconds": "timeUTC",
        "status": "qualityIndicator",
        "calibration": f"{channel}SecondOrder",
        "angles": "angles",
        "location": "earthLocations",
        "counts": counts,
    }
    assert [klm.LINES[instrument].fields[ours][1] for ours in fields] == [published[each] for each in fields.values()]
    assert klm.CONSTANTS_AT[instrument] == published_offsets(shared, f"{name}header")[f"{channel}CentralWave"]


@pytest.mark.parametrize(
    ("instrument", "table", "fields"),
    [
        (AMSU_A, "amsa", {"mode_a1": "INSTRUMENT_STATUS_A1", "mode_a2": "INSTRUMENT_STATUS_A2"}),
        (MHS, "mhs", {"mode": "MODE_SUBCOMM_CODE", "channel_quality": "DATA_CALIBRATION"}),
        (HIRS, "hirs", {"number": "LINE_COUNTER", "channel_quality": "DATA_CALIBRATION"}),
    ],
)
def test_eps_modes_are_where_the_published_tables_put_them(shared, instrument, table, fields):
    with (shared.parent / "formats" / f"eps-{table}_xxx_1b_v10.csv").open(errors="replace") as file:
        published = {row["FIELD"]: row["OFFSET"] for row in csv.DictReader(file)}
    for ours, theirs in fields.items():
        assert eps_layouts.LINES[instrument].fields[ours][1] == int(published[theirs])
