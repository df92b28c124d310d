"""A window that is redone from memory is, to the bit, what it would be without."""

import numpy as np
import pytest

from l2db.ingest.times import SECOND
from l2db.retrieval import memory as memory_module
from l2db.retrieval.memory import Memory
from l2db.retrieval.pipeline import retrieve
from l2db.retrieval.prepare.collocation import Inputs
from l2db.retrieval.settings import Science
from support.passes import START, swath_of


def inputs_of(seconds, missing=()):
    swaths = [swath_of(name) for name in ("hirs", "amsu-a", "mhs")]
    swaths = [each[each.time < START + seconds * SECOND] for each in swaths]
    swaths[1].brightness_temperature[list(missing)] = np.nan
    return Inputs(swaths[0].platform, {each.instrument: each for each in swaths})


@pytest.fixture
def redo(monkeypatch):
    """Checks a window against a fresh retrieval, and gives the share of its FOVs that were inverted."""
    memory, inverted, invert = Memory(), [], memory_module.invert
    monkeypatch.setattr(memory_module, "invert", lambda *given: inverted.append(len(given[1])) or invert(*given))

    def checked(inputs, **settings):
        inverted.clear()
        window = inputs, START, START + 300 * SECOND, Science(**settings)
        redone, fresh = retrieve(*window, memory), retrieve(*window)
        for one, other in zip(redone, fresh, strict=True):
            np.testing.assert_equal(one.soundings.arrays(), other.soundings.arrays())
        return sum(inverted) / sum(len(each.soundings) for each in fresh)

    return checked


def test_only_new_and_changed_fovs_are_inverted(redo):
    assert redo(inputs_of(64)) == 1
    assert 0 < redo(inputs_of(96)) < 0.7
    assert redo(inputs_of(96)) == 0
    assert 0 < redo(inputs_of(96, missing=[2])) < 0.7


def test_other_settings_share_nothing(redo):
    redo(inputs_of(32))
    assert redo(inputs_of(32), inversion={"max_zenith_angle": 40}) == 1
