"""The readers of AVHRR, on simulated files that go through Satpy and pygac."""

import gzip
import sys
from functools import partial

import numpy as np
import pytest

from l2db.ingest import planck, sphere
from l2db.ingest.avhrr import SAMPLE_COLUMNS, AvhrrLines
from l2db.ingest.catalogue import platform_named
from l2db.ingest.errors import Problem, Remark, Setback, UnreadableError
from l2db.ingest.readers import layout
from l2db.ingest.readers.avhrr import eps
from l2db.ingest.reading import read_file
from l2db.ingest.source import MEGABYTE, ReadOptions
from l2db.ingest.swath import Swath
from l2db.simulation.avhrr_files import write_avhrr
from l2db.simulation.avhrr_scene import WAVENUMBERS
from support import native
from support.avhrr import GAC_PIXELS, aapp_bytes, eps_bytes, klm_bytes, lines_in, part, scene_of, with_archive_header
from support.passes import START, WEATHER, found_in, swath_of

WRITERS = {"EPS": eps_bytes, "AAPP": aapp_bytes, "NOAA": klm_bytes}
AAPP_RECORD = 22016
each_format = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


@pytest.fixture
def written(tmp_path):
    def write(data):
        (path := tmp_path / "file").write_bytes(data)
        return path

    return write


def kilometres(places, others):
    return np.linalg.norm(places - others, axis=-1) * sphere.EARTH_RADIUS


@pytest.mark.parametrize(
    "write",
    [
        *WRITERS.values(),
        partial(klm_bytes, version=2, coefficients="prelaunch"),
        lambda scene: with_archive_header(klm_bytes(scene), 15872),
    ],
    ids=[*WRITERS, "NOAA version 2", "NOAA from the archive"],
)
def test_every_third_line_and_fifth_pixel_is_kept_with_its_values_and_place(written, write):
    scene = scene_of()
    lines, truth = lines_in(written(write(scene))), part(scene, slice(None, None, 3))
    temperature = planck.brightness_temperature(truth.radiance, WAVENUMBERS)
    assert (lines.platform.name, lines.time.tolist()) == ("NOAA-19", truth.time.tolist())
    assert kilometres(lines.places(), truth.places[:, SAMPLE_COLUMNS]).max() < 0.5
    assert lines.temperature[..., 1:] == pytest.approx(temperature[:, SAMPLE_COLUMNS, 1:], abs=0.15)
    assert lines.reflectance[..., :2] == pytest.approx(truth.reflectance[:, SAMPLE_COLUMNS, :2], abs=0.001)
    around = temperature[:, SAMPLE_COLUMNS[:, None] + [-1, 0, 1], 1]
    assert lines.local_deviation == pytest.approx(around.std(axis=-1), abs=0.12)
    if write is eps_bytes:  # it has channel 3A by day
        assert lines.reflectance[..., 2] == pytest.approx(truth.reflectance[:, SAMPLE_COLUMNS, 2], abs=0.001)
        assert np.isnan(lines.temperature[..., 0]).all()
    else:
        assert np.nanmedian(np.abs(lines.temperature[..., 0] - temperature[:, SAMPLE_COLUMNS, 0])) < 0.04
        assert np.isnan(lines.reflectance[..., 2]).all()


def test_gac_is_kept_whole(written):
    lines, truth = lines_in(written(klm_bytes(scene_of(), gac=True))), part(scene_of(), slice(None, None, 3))
    temperature = planck.brightness_temperature(truth.radiance[:, GAC_PIXELS].mean(axis=2), WAVENUMBERS)
    assert np.median(np.abs(lines.temperature - temperature)) < 0.04
    assert kilometres(lines.places(), truth.places[:, SAMPLE_COLUMNS]).max() < 0.5
    assert not lines.full_resolution.any()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("platform", "reader"), [("Metop-B", "avhrr_l1b_eps"), ("NOAA-19", "avhrr_l1b_aapp")])
def test_satpy_knows_a_simulated_file_by_its_name_and_agrees_on_it(tmp_path, platform, reader):
    from satpy import Scene

    path = write_avhrr(tmp_path, platform_named(platform), START, 2, WEATHER)
    satpy, lines = Scene([str(path)], reader), lines_in(path)
    satpy.load(["4", "latitude", "longitude"])
    theirs = [satpy[name].values[::3, SAMPLE_COLUMNS] for name in ("4", "latitude", "longitude")]
    assert satpy["4"].attrs["platform_name"] == platform
    assert lines.temperature[..., 1] == pytest.approx(theirs[0])
    assert np.median(kilometres(lines.places(), sphere.unit_vectors(*theirs[1:]))) < 0.02


@each_format
def test_lines_do_not_depend_on_the_files_or_blocks_that_hold_them(written, write, monkeypatch):
    whole = lines_in(written(write(scene_of())))
    monkeypatch.setattr(layout, "BLOCK", 5)
    monkeypatch.setattr(eps, "BLOCK", 5)
    joined = write(part(scene_of(), slice(4))) + write(part(scene_of(), slice(4, None)))
    for name, values in lines_in(written(gzip.compress(joined, 1))).arrays().items():
        np.testing.assert_array_equal(values, getattr(whole, name))


@each_format
def test_a_file_that_is_cut_short_keeps_its_whole_lines(written, write):
    path = written(write(scene_of())[:-1000])
    (problem,) = found_in(path, Problem)
    assert "cut short" in problem
    assert sum(map(len, found_in(path, AvhrrLines))) == 4


def test_bad_lines_are_left_out_and_named(written):
    records = np.frombuffer(aapp_bytes(scene_of(seconds=3)), np.uint8).reshape(-1, AAPP_RECORD).copy()
    flagged, undated, lost, blank = records[1:13:3]
    flagged[27], undated[2:4], lost[640:1048], blank[1264:] = 0x80, 0, 0, 0
    path = written(records.tobytes())
    assert found_in(path, Remark) == ["left out 1 avhrr line flagged as unusable"]
    assert found_in(path, Problem) == [
        "left out 1 avhrr line with an impossible time",
        "left out 1 avhrr line with an impossible position",
        "left out 1 avhrr line with no possible value in channels 4 and 5",
    ]
    assert sum(map(len, found_in(path, AvhrrLines))) == 2


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: with_archive_header(klm_bytes(scene_of()), 22528), "avhrr records of 22528 bytes"),
        (lambda: native.eps_bytes(swath_of("amsu-a")[:2]).replace(b"AMSA", b"AVHR"), "l2db reads those of 26660 bytes"),
        (lambda: eps_bytes(scene_of()).replace(b"= N19", b"= XYZ"), "satellite XYZ is not known to carry avhrr"),
        (lambda: (data := eps_bytes(scene_of()))[:3450] + data[3580:], "lacks its secondary header or its radiance"),
        (lambda: (data := aapp_bytes(scene_of()))[:76] + b"\2" + data[77:], "AAPP level 1b of avhrr GAC"),
        (lambda: aapp_bytes(scene_of())[:5000], "header record is cut short"),
    ],
)
def test_a_refusal_names_its_cause(written, make, named):
    (problem,) = found_in(written(make()), Problem)
    assert named in problem


def test_the_limit_of_a_record_does_not_count_a_whole_file_and_that_of_a_file_does(written):
    path = written(eps_bytes(scene_of()) * 4)
    assert not [each for each in read_file(path, ReadOptions(max_message=30_000)) if isinstance(each, Problem)]
    with pytest.raises(UnreadableError, match="limit of 1 MB"):
        list(read_file(path, ReadOptions(max_file=MEGABYTE)))


@each_format
def test_without_the_extra_the_file_can_be_retried_and_the_rest_of_it_is_read(written, write, monkeypatch):
    path = written(write(scene_of()) + native.eps_bytes(swath_of("amsu-a")[:2]))
    for module in ("satpy.readers.eps_l1b", "satpy.readers.aapp_l1b", "pygac.lac_klm"):
        monkeypatch.setitem(sys.modules, module, None)
    (problem,) = found_in(path, Problem)
    assert isinstance(problem, Setback)
    assert "pip install 'l2db[avhrr]'" in problem
    assert sum(map(len, found_in(path, Swath))) == 2
