"""Passes for the tests of readers: simulated geometry, with random temperatures that need no forward model."""

import numpy as np

from l2db.ingest.catalogue import instrument_named, platform_named
from l2db.ingest.copies import assemble
from l2db.ingest.errors import Problem, Remark
from l2db.ingest.observations import Observations
from l2db.ingest.reading import read_file
from l2db.ingest.swath import Swath
from l2db.simulation.orbit import blank_pass
from support.passes import at


def random_pass(instrument, platform, lines=6, start="2025-10-05T13:42"):
    scanner = instrument_named(instrument)
    swath = blank_pass(platform_named(platform), scanner, at(start), (lines + 1) * scanner.scan_period)[:lines]
    shape = swath.brightness_temperature.shape
    swath.brightness_temperature[:] = np.random.default_rng(0).uniform(180, 300, shape)
    return swath


def outcome(path):
    """The file's lines or None, its problems, and its remarks."""
    items = list(read_file(path))
    parts = [Observations.of(each, each.located) for each in items if isinstance(each, Swath)]
    problems, remarks = ([each for each in items if isinstance(each, kind)] for kind in (Problem, Remark))
    return assemble(Observations.joined(parts)) if parts else None, problems, remarks


def clean_lines(path):
    """Of a file that must raise neither a problem nor a remark."""
    lines, problems, remarks = outcome(path)
    assert problems + remarks == []
    return lines


def assert_same(found, swath, kelvin=0.0051, degrees=0.011):
    """`degrees` are allowed in the angles."""
    assert (found.platform, found.instrument) == (swath.platform, swath.instrument)
    np.testing.assert_array_equal(found.time, swath.time)
    np.testing.assert_allclose(found.brightness_temperature, swath.brightness_temperature, atol=kelvin, rtol=0)
    for name in ("latitude", "longitude"):
        np.testing.assert_allclose(getattr(found, name), getattr(swath, name), atol=1e-4, rtol=0)
    for name in ("zenith_angle", "azimuth_angle", "solar_zenith_angle", "solar_azimuth_angle"):
        difference = (getattr(found, name) - getattr(swath, name) + 180) % 360 - 180
        assert np.abs(difference[swath.located]).max() < degrees, name
