"""The kernels' own arithmetic, against NumPy's."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial import cKDTree

from l2db.ingest import sphere
from l2db.retrieval import atmosphere
from l2db.retrieval.air_checks import _saturation_polynomial
from l2db.retrieval.kernels.algebra import product
from l2db.retrieval.once import once
from l2db.retrieval.prepare.nearest import NearestPoints
from l2db.retrieval.settings import Inversion
from support.running import until


@pytest.mark.parametrize("rows", [1, 7, 13])
@pytest.mark.parametrize("columns", [3, 32, 39, 64, 80, 140])
def test_products_of_every_shape_of_tile(rows, columns):
    random = np.random.default_rng(0)
    left, right = random.normal(size=(rows, 29)), random.normal(size=(29, columns))
    assert product(left, right) == pytest.approx(left @ right, abs=2e-5)
    assert np.array_equal(product(left, right)[-1:], product(left[-1:], right))


def test_the_polynomial_of_saturation_follows_goff_and_gratch():
    temperature = np.arange(160.0, 340.0)
    polynomial = _saturation_polynomial(*Inversion().temperature_bounds)
    found = np.exp(np.polyval(polynomial, atmosphere.FREEZING_POINT / temperature - 1))
    assert found == pytest.approx(atmosphere.saturation_vapour_pressure(temperature), rel=1e-4)


def test_threads_share_one_result_and_do_not_wait_for_another():
    calls, released = [], threading.Event()

    @once(4)
    def slow(name):
        calls.append(name)
        assert name == "other" or released.wait(60)
        return [name]

    with ThreadPoolExecutor(2) as threads:
        first, second = threads.submit(slow, "same"), threads.submit(slow, "same")
        assert slow("other") == ["other"]
        until(lambda: "same" in calls)
        slow.begin("same")
        released.set()
        assert first.result() is second.result()
    assert sorted(calls) == ["other", "same"]


@pytest.mark.parametrize("count", [1, 16, 17, 3000])
def test_the_nearest_point_is_that_of_a_k_d_tree(count):
    random = np.random.default_rng(count)
    points, targets = (
        6371 * sphere.unit_vectors(random.uniform(*span, size), random.uniform(170, 190, size)).T
        for span, size in (((70, 90), count), ((40, 90), 500))
    )
    assert np.array_equal(NearestPoints(points).to(targets), cKDTree(points.T).query(targets.T)[1])
    assert np.array_equal(NearestPoints(np.tile(points, 3)).to(points), np.arange(count))
