import sys
from contextlib import closing

import numpy as np
import pytest

from l2db.ingest.decoder import Decoder
from l2db.ingest.errors import Problem, Remark
from l2db.ingest.observations import Observations
from l2db.ingest.reading import read_file
from l2db.ingest.source import ReadOptions
from l2db.ingest.swath import FovFlag, Swath
from l2db.queries.products.bufr_message import encode
from l2db.simulation.writers import as_bufr
from support import bufr
from support.bufr import HEAD, NIL, PLACE, channels_bytes, fovs_of, iasi_bytes, numbered_from, ranked, with_byte

PLATFORMS = {"amsu-a": "Metop-B", "mhs": "Metop-B", "hirs": "Metop-B", "iasi": "Metop-B", "atms": "NOAA-20"}


@pytest.fixture
def read(tmp_path):
    """The FOVs that some bytes give, and their problems."""

    def read(data):
        (path := tmp_path / "file.bufr").write_bytes(data)
        items = list(read_file(path))
        parts = [Observations.of(each, each.located) for each in items if isinstance(each, Swath)]
        return Observations.joined(parts) if parts else None, [each for each in items if isinstance(each, Problem)]

    return read


@pytest.fixture
def whole(read):
    """The FOVs of bytes that have no problem."""

    def whole(data):
        found, problems = read(data)
        assert problems == []
        return found

    return whole


@pytest.fixture
def case(shared):
    return lambda name: (shared.parent / "cases" / "level1" / name).read_bytes()


def assert_same(found, fovs, kelvin=0.011):
    assert found.position.tolist() == fovs.position.tolist()
    assert found.latitude == pytest.approx(fovs.latitude, abs=0.006)
    assert found.longitude == pytest.approx(fovs.longitude, abs=0.006)
    assert found.brightness_temperature == pytest.approx(fovs.brightness_temperature, abs=kelvin, nan_ok=True)


def test_real_iasi_with_scores_keeps_its_radiances(whole, case):
    temperature = whole(case("iasi_340008.bufr")).brightness_temperature
    assert np.isfinite(temperature).sum() == 960
    assert temperature[:, 0].mean() == pytest.approx(238.349, abs=0.002)


@pytest.mark.parametrize("sequence", [340008, 340007, 340001])
def test_iasi_is_read_in_each_of_its_sequences(whole, sequence):
    fovs = fovs_of("iasi")[:4]
    assert_same(whole(iasi_bytes(fovs, sequence)), fovs, kelvin=0.1)


@pytest.mark.parametrize("count", [1, 4])
def test_iasi_channels_need_not_rise(whole, count):
    fovs = fovs_of("iasi")[:count]
    assert_same(whole(iasi_bytes(fovs, order=np.r_[0:120:2, 1:120:2])), fovs, kelvin=0.1)


def test_each_spectrum_has_its_own_channels_scales_and_flags(read):
    fovs = fovs_of("iasi")[:4]
    changes = {
        "#1#channelNumber": [103, 104, 104, 104],
        "#1#channelScaleFactor": [7, np.nan, 7, 7],
        "#3#gqisFlagQual": [0, 0, 1, 0],
    }
    found, problems = read(iasi_bytes(fovs, changes=changes))
    channels = np.array(fovs.instrument.channel_numbers)
    fovs.brightness_temperature[0, 0] = np.nan
    fovs.brightness_temperature[1, channels <= 2260] = np.nan
    fovs.brightness_temperature[2, channels >= 5117] = np.nan
    assert_same(found, fovs, kelvin=0.1)
    assert found.flagged(FovFlag.CORRUPT).tolist() == [False, False, True, False]
    assert problems == ["some IASI radiances have no scale factor (0-25-142), and were not stored"]


def test_iasi_with_neither_radiances_nor_scores_is_refused(read):
    (problem,) = read(iasi_bytes(order=slice(0)))[1]
    assert problem == "some IASI messages have no radiances, and all their scores are missing"


@pytest.mark.parametrize("instrument", ["amsu-a", "atms"])
@pytest.mark.parametrize("group", [(5042, 12063), (2150, 12163), (5042, 2153, 12163, 12158)])
def test_temperatures_are_found_under_either_descriptor(whole, instrument, group):
    fovs = fovs_of(instrument, PLATFORMS[instrument])[:8]
    found = whole(channels_bytes(fovs, group, head=(*HEAD, 5002, 6002)))
    assert_same(found, fovs, kelvin=0.051)
    assert not found.flags.any()


def test_the_place_in_force_at_the_measurements_is_that_of_the_fov(whole):
    fovs = fovs_of("mhs")[:8]
    places = ranked("latitude", [1.0, fovs.latitude, 2.0]) | ranked("longitude", [1.0, fovs.longitude, 2.0])
    assert_same(whole(channels_bytes(fovs, head=(*PLACE, *HEAD, *PLACE), tail=PLACE, changes=places)), fovs)


def test_a_quality_block_is_not_taken_for_data(whole):
    fovs = fovs_of("mhs")[:8]
    block = (222000, 101001, 31031, 101001, 33007, 5042, 12163)
    changes = {"#1#brightnessTemperature": np.nan, "#6#channelNumber": 1, "#6#brightnessTemperature": 200.0}
    found = whole(channels_bytes(fovs, tail=block, changes=changes, counts={"inputDataPresentIndicator": [0]}))
    fovs.brightness_temperature[:, 0] = np.nan
    assert_same(found, fovs)


def test_uncompressed_subsets_may_differ_in_layout(whole):
    fovs = fovs_of("atms", "NOAA-20")[:8]
    found = whole(bufr.uncompressed_bytes(fovs))
    fovs.brightness_temperature[::3, -1] = np.nan
    assert_same(found, fovs)


def test_what_a_sequence_lacks_is_named(read):
    assert "holds no level 1" in read(channels_bytes(tail=(7004, 12101)))[1][0]
    assert "ATMS on satellite 225 (NOAA-20) has no latitude" in read(channels_bytes(head=HEAD))[1][0]
    foreign_channels = ranked("channelNumber", range(30, 52))
    assert "names none of that instrument's channels" in read(channels_bytes(changes=foreign_channels))[1][0]


def test_real_fovs_numbered_the_unusual_way(whole, read, case):
    iasi = whole(case("iasi_fov_from_1.bufr"))
    assert (iasi.position + 1).tolist() == [1, 2, 3, 4, 117, 118, 119, 120]
    assert iasi.brightness_temperature[:, 0].mean() == pytest.approx(237.728, abs=0.002)
    amsu, _ = read(case("obs3-3.1.bufr"))
    assert (len(amsu), amsu.position[0], amsu.zenith_angle[0]) == (180, 0, pytest.approx(57.57))


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("instrument", PLATFORMS)
def test_part_of_a_line_shows_how_it_is_numbered(whole, instrument, first):
    fovs = fovs_of(instrument, PLATFORMS[instrument])
    middle = fovs.instrument.positions // 2
    for part in (fovs[5:8], fovs[middle - 4 : middle], fovs[2 * middle - 3 : 2 * middle - 1]):
        assert whole(numbered_from(first, part)).position.tolist() == part.position.tolist()


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("with_angles", [True, False])
def test_numbering_does_not_depend_on_how_messages_are_split(whole, first, with_angles):
    fovs = fovs_of("amsu-a", seconds=16)[14:34]  # from the middle of a line, where the angles are alike
    if not with_angles:
        fovs.zenith_angle[:] = np.nan
    for subsets in (1, 7):
        assert_same(whole(numbered_from(first, fovs, subsets)), fovs)


def test_joined_feeds_keep_their_own_numbering(whole):
    fovs = fovs_of("mhs")[10:30]
    assert_same(whole(numbered_from(0, fovs[:10]) + numbered_from(1, fovs[10:])), fovs)


def test_one_wrong_number_does_not_shift_the_others(read):
    fovs = fovs_of("mhs")[10:30]
    found, problems = read(channels_bytes(fovs, changes={"#1#fieldOfViewNumber": np.append(fovs.position[1:], 0)}))
    assert_same(found, fovs[:-1])
    assert problems == ["1 mhs FOV has an impossible scan position"]


def test_real_data_under_a_newer_master_table(whole, case):
    found = whole(case("mhs_master_table_50.bufr"))
    assert (len(found), found.brightness_temperature[:, 2].mean()) == (1170, pytest.approx(249.014, abs=0.002))


def test_a_newer_master_table_is_read_if_its_descriptors_are_known(whole):
    assert_same(whole(bufr.newer_table_bytes()), fovs_of("amsu-a"))


@pytest.mark.parametrize(
    ("version", "descriptor", "words"),
    [
        (200, (0xC0 + 10, 190), ["version 200", "3-10-190", "upgrade"]),
        (30, (47, 190), ["version 30", "0-47-190"]),
        (30, (0xC0 + 61, 234), ["3-61-234", "local table version 0 of centre 65535"]),
    ],
)
def test_an_unknown_descriptor_is_named(read, version, descriptor, words):
    good = as_bufr(fovs_of("amsu-a"))
    odd = with_byte(with_byte(good, bufr.MASTER_VERSION_BYTE, version), bufr.FIRST_DESCRIPTOR_BYTE, *descriptor)
    found, (problem,) = read(odd + good)
    assert len(found) == 30
    assert [word for word in [*words, "corrupt"] if word in problem] == words


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    (path := tmp_path / "file").write_bytes(as_bufr(fovs_of("amsu-a")))
    (tmp_path / "eccodes.py").write_text("raise RuntimeError('no library')")
    monkeypatch.setenv("PYTHONPATH", ":".join([str(tmp_path), *sys.path]))
    with closing(Decoder(ReadOptions())) as decoder:
        (problem,) = [item for item in decoder.read(path) if isinstance(item, Problem)]
    assert "need the ecCodes library" in problem
    assert "pip install" in problem


@pytest.mark.parametrize(
    "nil",
    [
        NIL,
        b"%08d00" % len(NIL) + NIL,
        b"ZCZC 123\nIUSD01 EDZW 201200 RRA\nNIL=\n\nNNNN\n",
        b"IEAX01 EUMP 201230\nNIL\n",
    ],
)
def test_nil_bulletins_are_passed_over(whole, tmp_path, nil):
    fovs = fovs_of("amsu-a")
    assert_same(whole(nil * 20 + as_bufr(fovs[:9]) + nil * 3000 + as_bufr(fovs[9:]) + nil * 20), fovs)
    for count in (1, 500):
        (path := tmp_path / "nil.bufr").write_bytes(nil * count)
        assert [type(item) for item in read_file(path)] == [Remark]


def test_rubbish_among_nil_bulletins_is_still_reported(read):
    rubbish = NIL * 9 + b"\x93" * 999 + NIL
    assert read(rubbish)[1] == ["it is of no known format"]
    assert "no known format" in read(rubbish + as_bufr(fovs_of("amsu-a")))[1][0]


def test_a_nil_bulletin_is_no_error(archive, tmp_path):
    (alone := tmp_path / "nil.bin").write_bytes(NIL)
    (among := tmp_path / "feed.bin").write_bytes(NIL * 20 + as_bufr(fovs_of("amsu-a")))
    archive.run("ingest", alone, among)
    assert archive.rows("SELECT status FROM dumps WHERE lines > 0") == [("stored",)]


def test_the_shared_nil_bulletin(read, case):
    assert read(case("gts_nil_alone.bin")) == (None, [])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("crit_202.bufr", ["Suomi-NPP", "CrIS", "leave it out"]),
        ("fy3b_154.bufr", ["FY-3B", "934 (MWAS/MWTS)", "L2DB_CATALOGUE"]),
    ],
)
def test_real_files_are_refused_by_name(read, case, name, words):
    (problem,) = set(read(case(name))[1])
    assert all(word in problem for word in words)


def test_unknown_platforms_and_instruments_are_named_and_cost_only_their_own_fovs(read):
    fovs = fovs_of("amsu-a")[:8]
    codes = {
        "#1#satelliteIdentifier": [3, 3, 3, 3, 783, 521, 1, np.nan],
        "#1#satelliteInstruments": [570, 570, 570, 570, 570, 934, 2000, 570],
    }
    found, problems = read(channels_bytes(fovs, changes=codes))
    assert_same(found, fovs[:4])
    names = [
        "AMSU-A on an unnamed satellite",
        "instrument 2000 on satellite 1 ",
        "instrument 934 (MWAS/MWTS) on satellite 521 (FY-3B)",
        "unknown satellite 783 (Terra), with AMSU-A",
    ]
    assert all(name in problem for name, problem in zip(names, problems, strict=True))
    cris = channels_bytes(group=(5042, 14044), changes={"#1#satelliteInstruments": 620})
    assert "instrument 620 (CrIS) on satellite 225 (NOAA-20)" in read(cris)[1][0]


def test_many_refused_messages_do_not_end_the_reading(read, monkeypatch):
    monkeypatch.setattr("l2db.ingest.reading.MOST_PROBLEMS", 5)
    fovs = fovs_of("amsu-a")
    found, problems = read(channels_bytes(fovs, changes={"#1#satelliteIdentifier": 783}) * 9 + as_bufr(fovs))
    assert (len(found), len(problems)) == (30, 1)


def test_surface_reports_are_passed_over(whole):
    fovs = fovs_of("amsu-a")
    surface = encode([301011, 301013, *PLACE, 12101], {"#1#airTemperature": 280.0}, fovs.time[:1], dataCategory=0)
    assert_same(whole(surface + as_bufr(fovs)), fovs)


def test_real_antenna_temperatures_are_flagged(whole, case):
    found = whole(case("atms_antenna_only.bufr"))
    assert found.flagged(FovFlag.ANTENNA_TEMPERATURE).all()
    assert found.brightness_temperature[0, 0] == pytest.approx(278.17)


def test_a_sequence_with_antenna_temperatures_alone_is_flagged(whole):
    fovs = fovs_of("atms", "NOAA-20")[:8]
    found = whole(channels_bytes(fovs, group=(5042, 12066)))
    fovs.brightness_temperature -= 1.5
    assert_same(found, fovs)
    assert found.flagged(FovFlag.ANTENNA_TEMPERATURE).all()


def test_a_fov_that_needs_one_antenna_temperature_takes_them_all(whole):
    fovs = fovs_of("atms", "NOAA-20")[:3]
    dead = 1 << 8
    changes = {
        "#5#brightnessTemperature": [fovs.brightness_temperature[0, 4], np.nan, np.nan],
        "#5#channelDataQualityFlags": [0, 0, dead],
    }
    found = whole(channels_bytes(fovs, group=(5042, 12066, 12163, 33081), changes=changes))
    fovs.brightness_temperature[1] -= 1.5
    fovs.brightness_temperature[2, 4] = np.nan
    assert_same(found, fovs)
    assert found.flagged(FovFlag.ANTENNA_TEMPERATURE).tolist() == [False, True, False]
