"""Simulated scenes, seen by the four horns of AWS and brought to the places of the first."""

import numpy as np
import pytest
from harness import rms

from l2db.ingest import sphere
from l2db.ingest.catalogue.newer_instruments import MWR
from l2db.ingest.times import SECOND
from l2db.retrieval.bias import Bias
from l2db.retrieval.flags import Flag, Reason, has, has_reason
from l2db.retrieval.pipeline import collocate
from l2db.retrieval.prepare import cleaning
from l2db.retrieval.prepare.collocation import Inputs
from l2db.retrieval.settings import Science
from l2db.store.windows import MARGIN
from support.horns import AWS, EDGE, HORN_OF, pass_over, ripples

LATER = [8, 11, 17]  # a channel of each of the later horns, from 0
MIDDLE = EDGE + 30 * SECOND, EDGE + 50 * SECOND  # of a pass of 80 s: every horn has seen all of it


@pytest.fixture(autouse=True)
def any_spectrum(monkeypatch):
    """These scenes are the same in every channel, as no real one is."""
    monkeypatch.setattr(cleaning, "stray_offsets", lambda instrument, *_: np.zeros(len(instrument.channels)))


def fovs_of(swath, period=MIDDLE, bias=None, **settings):
    inputs = Inputs(AWS, {MWR: swath}, biases={MWR: bias} if bias else {})
    ((*_, fovs),) = collocate(inputs, *period, Science(**settings))
    return fovs


def places_of(fovs):
    return sphere.unit_vectors(fovs.latitude, fovs.longitude)


def kilometres(places, place):
    return sphere.EARTH_RADIUS * np.linalg.norm(places - place, axis=-1)


def storm_at(position):
    """A cold spot, 15 km wide at half depth, under that position of the first horn. Returns the pass and its place."""
    centre = places_of(pass_over(ripples, 80))[34, position]
    return pass_over(lambda places: 250 - 60 * np.exp(-0.5 * (kilometres(places, centre) / 6.4) ** 2), 80), centre


def misplacement(fovs, centre):
    """km from the storm to the middle of its cooling, for each later horn."""
    cooling = np.nan_to_num(250 - fovs.measurement[:, LATER])
    middle = np.where(cooling > 0.1 * cooling.max(axis=0), cooling, 0).T @ places_of(fovs)
    return kilometres(middle / np.linalg.norm(middle, axis=1, keepdims=True), centre)


@pytest.mark.parametrize("position", [20, 72, 125])
def test_a_storm_lands_where_it_is_and_far_from_there_if_the_horns_are_ignored(position):
    swath, centre = storm_at(position)
    period = EDGE + 15 * SECOND, EDGE + 65 * SECOND
    assert misplacement(fovs_of(swath, period), centre).max() < 1.55
    swath.point_horns_alike()
    assert misplacement(fovs_of(swath, period), centre).min() > 39


def test_fine_horns_are_widened_to_the_first_and_lose_as_much_noise_as_is_stated():
    swath, centre = storm_at(72)
    fovs = fovs_of(swath)
    cooling = np.nan_to_num(250 - fovs.measurement[:, 11])
    width = 2 * np.sqrt((cooling > cooling.max() / 2).sum() * 7.88 * 8.3 / np.pi)  # FOVs lie 7.88 by 8.3 km apart
    assert width == pytest.approx(np.hypot(15, np.sqrt(40**2 - 10.4**2)), rel=0.1)
    calm = (kilometres(places_of(fovs), centre) > 100) & np.isfinite(fovs.measurement[:, 11])
    stated = 0.05 * fovs.noise_factor[calm, 9:15]
    assert rms((fovs.measurement[calm, 9:15] - 250) / stated) == pytest.approx(1, rel=0.1)
    assert np.nanmin(fovs_of(swath, preparation={"match_beams": False}).measurement[:, 11]) < 250 - 3 * cooling.max()


def test_each_channel_keeps_its_horns_angle_and_is_missing_where_its_horn_saw_nothing():
    swath = pass_over(ripples, 80)
    swath.horn_zenith_angle[..., 1] = 60
    swath.horn_zenith_angle[..., 2] = np.nan
    fovs = fovs_of(swath)
    seen = np.isfinite(fovs.measurement)
    assert fovs.secant[seen[:, 11], 11] == pytest.approx(2)
    assert fovs.secant[seen[:, 17], 17] == pytest.approx(fovs.grid_secant[seen[:, 17]], rel=1e-5)
    assert rms((fovs.measurement - ripples(places_of(fovs))[:, None])[seen]) < 0.108
    assert np.unique(fovs.scan_position[~seen.all(axis=1)]).tolist() == [1, 2, 3]
    assert (has_reason(fovs.reasons, Reason.CHANNELS_MISSING) == ~seen.all(axis=1)).all()
    swath.horn_latitude[..., 0] = np.nan
    assert (np.isnan(fovs_of(swath).measurement).all(axis=0) == (HORN_OF == 1)).all()


def test_faults_spikes_and_scan_biases_go_with_the_horns_own_fovs():
    swath = pass_over(ripples, 80)
    clean = fovs_of(swath)
    scan = np.random.default_rng(1).normal(0, 2, (MWR.positions, len(MWR.channels)))
    swath.brightness_temperature += scan
    corrected = fovs_of(swath, bias=Bias.by_position(scan))
    np.testing.assert_allclose(corrected.measurement, clean.measurement, atol=1e-3)

    swath = pass_over(ripples, 80)
    swath.brightness_temperature[34, 60, 11] = 500
    swath.brightness_temperature[34, 80, 8] += 40
    fovs = fovs_of(swath)
    for flag, horn, position in ((Flag.OUT_OF_RANGE, 2, 60), (Flag.MHS_SPIKE, 1, 80)):
        distance = kilometres(places_of(fovs)[has(fovs.flags, flag)], places_of(swath.of_horn(horn))[34, position])
        assert len(distance)
        assert distance.max() < 6  # half the diagonal between FOVs


def test_the_rain_test_compares_89_and_165_ghz_at_one_place():
    """A warm band, such as cloud liquid gives, is the same in both and is no scattering."""
    centre = places_of(pass_over(ripples, 80))[34, 72]
    swath = pass_over(lambda places: 250 + 25 * np.exp(-0.5 * (kilometres(places, centre) / 30) ** 2), 80)
    assert np.nanmax(np.abs(fovs_of(swath).nwcsaf_index)) < 0.73
    swath.point_horns_alike()
    assert np.nanmax(np.abs(fovs_of(swath).nwcsaf_index)) > 5.4


def test_the_margin_of_a_window_holds_all_that_its_fovs_need():
    swath, period = pass_over(ripples, 150, EDGE - 70 * SECOND), (EDGE, EDGE + 10 * SECOND)

    def with_margin(margin):
        return fovs_of(swath[(swath.time >= period[0] - margin) & (swath.time < period[1] + margin)], period)

    whole = fovs_of(swath, period)
    for name in ("measurement", "secant", "noise_factor", "nwcsaf_index", "flags"):
        np.testing.assert_array_equal(getattr(with_margin(MARGIN), name), getattr(whole, name))
    assert not np.array_equal(with_margin(20 * SECOND).measurement, whole.measurement, equal_nan=True)
