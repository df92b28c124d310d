import shutil
from dataclasses import replace
from typing import NamedTuple

import h5py
import iasi_scores
import numpy as np
import pytest

from l2db.ingest import planck
from l2db.ingest.catalogue.instruments import IASI, iasi_wavenumber
from l2db.ingest.copies import assemble
from l2db.ingest.errors import L2dbError, Problem, Remark, Setback
from l2db.ingest.observations import Observations
from l2db.ingest.reading import read_file
from l2db.ingest.spectra import load_bands
from l2db.ingest.swath import FovFlag, Swath
from support import native
from support.running import settings_file
from support.scores import COUNT, EUMETSAT_NAME, THRESHOLDS, Scene

CHANNELS = np.array(IASI.channel_numbers)
SELECTION = IASI.channel_numbers[::3]
BAND = np.searchsorted([1997, 5116], CHANNELS)


class Found(NamedTuple):
    fovs: Observations | None
    problems: list
    remarks: list


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return Scene(tmp_path_factory.mktemp("eigenvectors"))


@pytest.fixture
def read(tmp_path, scene):
    def read(data, **options):
        (path := tmp_path / "file").write_bytes(data)
        items = list(read_file(path, replace(scene.options, **options)))
        parts = [Observations.of(each, each.located) for each in items if isinstance(each, Swath)]
        findings = ([each for each in items if isinstance(each, kind)] for kind in (Problem, Remark))
        return Found(Observations.joined(parts) if parts else None, *findings)

    return read


def kelvin(spectra):
    return planck.brightness_temperature(spectra[:, CHANNELS - 1] * 1e5, iasi_wavenumber(CHANNELS))


def copies_of_files(scene, folder, version=104):
    """Under EUMETSAT's names."""
    names = (EUMETSAT_NAME.format(band=band, version=version) for band in (1, 2, 3))
    return tuple(shutil.copy(path, folder / name) for path, name in zip(scene.paths, names, strict=True))


@pytest.mark.parametrize(
    ("compressed", "counts", "quantum"), [(True, (40, 40, 40), 0.5), (False, (40, 33, 20), 0.25), (True, (1, 2, 3), 2)]
)
def test_scores_alone_give_the_stored_channels(scene, read, compressed, counts, quantum):
    bands = scene.bands(4, counts, quantum)
    fovs, problems, remarks = read(scene.bufr(bands, compressed=compressed))
    assert problems == remarks == []
    assert fovs.position.tolist() == [0, 1, 2, 3]
    assert fovs.brightness_temperature == pytest.approx(kelvin(scene.spectra_of(bands)), abs=1e-3)
    assert fovs.flagged(FovFlag.RECONSTRUCTED).all()
    second_band = fovs.scores[:, COUNT : 2 * COUNT]
    assert second_band[:, : counts[1]] * 0.5 == pytest.approx(bands[1].scores * quantum)
    assert np.isnan(second_band[:, counts[1] :]).all()


def test_the_noise_filter_decides_between_sent_channels_and_scores(scene, read):
    bands = scene.bands()
    message, expected = scene.bufr(bands, SELECTION), kelvin(scene.spectra_of(bands))
    assert read(message).fovs.brightness_temperature == pytest.approx(expected, abs=1e-3)
    unfiltered = read(message, noise_filter=False).fovs.brightness_temperature
    assert np.abs(unfiltered - expected).max() > 0.3
    expected[:, ::3] = read(message, eigenvectors=()).fovs.brightness_temperature[:, ::3]
    assert unfiltered == pytest.approx(expected, abs=1e-3)


def test_the_residual_flags_outliers_by_detector_and_brightness(scene, read):
    bands = scene.bands()
    allowed = 1.3 + 0.220026 * scene.spectra[:8, 1997:5116].sum(axis=1)
    bands[1].residual[:] = allowed + np.array([-1, 1, -1, 1, -1, -1, -1, np.nan]) * 0.003
    thresholds = (*THRESHOLDS[:7], 1.4, *THRESHOLDS[8:])
    fovs = read(scene.bufr(bands, SELECTION), outlier_thresholds=thresholds).fovs
    assert np.flatnonzero(fovs.flagged(FovFlag.SPECTRUM_OUTLIER)).tolist() == [1]
    assert fovs.score_residual[:, 1] == pytest.approx(bands[1].residual, abs=6e-4, nan_ok=True)
    assert fovs.brightness_temperature[1, ::3] == pytest.approx(kelvin(scene.spectra)[1, ::3], abs=0.03)


def test_a_bad_band_or_a_lost_score_costs_only_that_band(scene, read):
    bands = scene.bands()
    bands[0].scores[1, 5] = np.nan
    bands[1].scores[2, -1] = bands[1].residual[2] = np.nan
    bands[1].scores[3, -1] = np.nan  # with its residual, so it only pads
    fovs, problems, _ = read(scene.bufr(bands, quality=(0, 0, [1] + [0] * 7)))
    lost = np.zeros((8, 3), bool)
    lost[[0, 1, 2], [2, 0, 1]] = True
    assert (np.isnan(fovs.brightness_temperature) == lost[:, BAND]).all()
    assert problems == []


def test_scores_with_no_quantisation_factor_are_a_fault_of_the_file(scene, read):
    bands = [band._replace(quantum=np.nan) for band in scene.bands(2)]
    fovs, (problem,), _ = read(scene.bufr(bands, SELECTION))
    assert "quantisation factor" in problem
    assert not isinstance(problem, Setback)
    assert np.isfinite(fovs.brightness_temperature).sum() == 2 * len(SELECTION)


def test_without_eigenvectors_only_sent_channels_are_stored(scene, read):
    bands = scene.bands(2, identification=104)
    fovs, (problem,), _ = read(scene.bufr(bands), eigenvectors=())
    assert fovs is None
    assert isinstance(problem, Setback)
    assert "40 for channels 1998-5116 (ID 104)" in problem
    assert "ingest.eigenvectors names none" in problem
    fovs, problems, (remark,) = read(scene.bufr(bands, SELECTION), eigenvectors=())
    assert (np.isfinite(fovs.brightness_temperature).sum(), problems) == (2 * len(SELECTION), [])
    assert "ingest.eigenvectors" in remark


@pytest.mark.parametrize(
    ("change", "sign", "named"),
    [
        (lambda band: {"identification": 201}, "the IDs differ", "40 for channels 1998-5116 (ID 201)"),
        (lambda band: {"identification": [104, 201]}, "the IDs differ", "(ID 201)"),
        (lambda band: {"last": 5000}, "the bands differ", "40 for channels 1998-5000"),
        (lambda band: {"scores": np.tile(band.scores, 2)}, "more scores than", "80 for channels 1998-5116"),
        (lambda band: {"scores": band.scores + 1e6}, "impossible", "40 for channels 1998-5116"),
    ],
)
def test_another_set_is_refused_by_name(scene, read, change, sign, named):
    bands = scene.bands(2)
    bands[1] = bands[1]._replace(**change(bands[1]))
    fovs, (problem,), _ = read(scene.bufr(bands), eigenvector_ids=(104, 104, 104))
    assert fovs is None
    assert isinstance(problem, Setback)
    sent, own = problem.split("the setting names")
    assert all(each in sent for each in (sign, named, "ingest.eigenvectors"))
    assert "eigenvectors-1997 with 40 for channels 1998-5116 (ID 104)" in own


def test_sent_channels_show_a_wrong_set_and_are_kept(scene, read):
    bands = scene.bands()
    bands[0].scores[:, 1] *= -1  # an eigenvector's sign is arbitrary
    fovs, (problem,), _ = read(scene.bufr(bands, SELECTION))
    assert "contradict the channels" in problem
    assert np.isfinite(fovs.brightness_temperature).sum() == 8 * len(SELECTION)


def test_ids_come_from_the_setting_or_the_names_or_are_said_to_be_unchecked(scene, read, tmp_path):
    message, named = scene.bufr(scene.bands(2, identification=7)), copies_of_files(scene, tmp_path)
    assert "ingest.eigenvector_ids" in read(message).remarks[0]
    assert "(ID 104)" in read(message, eigenvectors=named).problems[0]
    assert read(message, eigenvectors=named, eigenvector_ids=(7, 7, 7))[1:] == ([], [])


def test_eps_scores(scene, read, tmp_path):
    bands, named = scene.bands(120), copies_of_files(scene, tmp_path)
    expected = kelvin(scene.spectra_of(bands))
    bands[0].scores[3, -1], bands[0].residual[3] = 200, np.nan  # too large for its byte
    bands[2].residual[9] = 3
    expected[3, BAND == 0] = expected[5, BAND == 1] = np.nan
    fovs, problems, remarks = read(scene.eps(bands, bad_band=[(5, 1)]), eigenvectors=named)
    assert problems == remarks == []
    assert fovs.brightness_temperature == pytest.approx(expected, abs=1e-3, nan_ok=True)
    for name in ("latitude", "zenith_angle", "solar_zenith_angle", "time"):
        assert getattr(fovs, name) == pytest.approx(getattr(scene.fovs, name), abs=1e-5)
    assert np.flatnonzero(fovs.flagged(FovFlag.SPECTRUM_OUTLIER)).tolist() == [9]
    assert fovs.cloud_fraction == pytest.approx(0.4)
    assert fovs.clusters[7, 0, [0, 1, 7]] == pytest.approx([1, 0.08, 0.002])

    fovs, (problem,), _ = read(scene.eps(bands, version=201), eigenvectors=named)
    assert (fovs, type(problem), "(ID 201)" in problem, named[0].name in problem) == (None, Setback, True, True)
    assert "IASI_PCR_1C" in read(scene.eps(bands, product_type="PCR")).problems[0]


def test_eigenvectors_with_a_noise_matrix_and_no_mean(tmp_path):
    random = np.random.default_rng(0)
    noise = np.eye(30) + 0.3 * np.eye(30, k=1) + 0.3 * np.eye(30, k=-1)
    vectors = np.linalg.qr(random.normal(size=(30, 4)))[0].T
    with h5py.File(path := tmp_path / "band", "w") as file:
        file.attrs.update(FirstChannel=1, NbrChannels=30)
        file.update(Nedr=noise, Eigenvectors=vectors, ReconstructionOperator=(noise @ vectors.T).T)
    (band,) = load_bands((path,))
    scores = random.integers(-99, 99, (2, 4))
    spectra = (noise @ vectors.T @ (0.5 * scores.T)).T
    assert band.reconstruct(scores) == pytest.approx(spectra)
    assert band.compress(spectra) == (pytest.approx(scores), pytest.approx([0, 0], abs=1e-9))

    with h5py.File(tmp_path / "other", "w") as file:
        file.attrs.update(FirstChannel=1, NbrChannels=31)
        file.update(Nedr=noise, Eigenvectors=vectors)
    (tmp_path / "other").replace(path)
    with pytest.raises(L2dbError, match="not a readable IASI eigenvector file"):
        load_bands((path,))


@pytest.mark.parametrize("noise_filter", [True, False])
def test_a_spectrum_and_its_scores_merge_alike_in_either_order(scene, read, noise_filter):
    spectrum = read(native.iasi_bytes(scene.swath, scene.spectra[None]), noise_filter=noise_filter).fovs
    scores = read(scene.eps(scene.bands(120)), noise_filter=noise_filter).fovs
    scores.stamp += 10**7  # a later edition
    one, other = (assemble(Observations.joined(parts)) for parts in ([spectrum, scores], [scores, spectrum]))
    for name, values in one.arrays().items():
        np.testing.assert_array_equal(values, getattr(other, name))
    winner = scores if noise_filter else spectrum
    np.testing.assert_array_equal(one.brightness_temperature[0], winner.brightness_temperature)
    assert (np.abs(spectrum.brightness_temperature - scores.brightness_temperature).max() < 0.1) == noise_filter


def test_refused_scores_are_retried_and_leave_no_trace(scene, archive, new_archive, tmp_path):
    def settings(identification):
        text = f"[ingest]\neigenvectors = {list(map(str, scene.paths))}\noutlier_thresholds = {list(THRESHOLDS)}\n"
        return settings_file(tmp_path, f"{text}eigenvector_ids = {[identification] * 3}")

    alone, with_channels = tmp_path / "alone.bufr", tmp_path / "with-channels.bufr"
    alone.write_bytes(scene.bufr(scene.bands(8, identification=104)))
    with_channels.write_bytes(scene.bufr(scene.bands(4, identification=104), IASI.channel_numbers))
    assert "(ID 201)" in archive.run("run", alone, with_channels, settings(201), status=1).err
    assert archive.rows("SELECT status, will_retry FROM dumps ORDER BY 1") == [("partial", True), ("rejected", True)]
    archive.run("retry", settings(104))
    archive.run("process", settings(104))
    assert archive.count("observations WHERE flags = '{reconstructed}'") == 8
    assert archive.count("dumps WHERE problem IS NOT NULL") == 0
    direct = new_archive()
    direct.run("run", with_channels, alone, settings(104))
    assert archive.contents()[1] == direct.contents()[1]
    assert archive.rows(iasi_scores.PROFILES) == direct.rows(iasi_scores.PROFILES) != []
    direct.drop()


def test_real_spectra_sent_as_scores_give_the_same_soundings(shared, new_archive, tmp_path):
    (scores := tmp_path / "scores.bufr").write_bytes(iasi_scores.real_scores())
    profiles = []
    for path in (scores, iasi_scores.SPECTRA):
        archive = new_archive()
        archive.run("run", path, settings_file(tmp_path, iasi_scores.SETTINGS))
        profiles.append(np.array(archive.rows(iasi_scores.PROFILES), float))
        archive.drop()
    assert np.isfinite(profiles[0]).sum() > 15 * 30
    assert profiles[0] == pytest.approx(profiles[1], nan_ok=True)
