"""Optimal estimation by Gauss-Newton iteration in observation space (ATOVS specification, Eq. 35, 43, 44).

    x' = a + B K' (K B K' + R)^-1 (y - F(x) + K (x - a))

Since x - a is always B v, with v = K' (...), the prior term of the cost is v . (x - a) and B is never inverted.
A step that does not lower the cost is halved. The solution is the best state that was evaluated, so its residuals
and its cost are the forward model's own. It has converged when a small step did what the linearisation promised,
or when no step lowers the cost.

Real radiances are biased by amounts that nobody has told us. So R is noise plus a share of a bias variance,
and that share is the least with which the observations are as close to the prior as chance allows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.gaussian import Gaussians, project
from l2db.retrieval.inverse.operator import Operator, ViewingGeometry, Work, differentiate, evaluate, make_work
from l2db.retrieval.kernels.algebra import (
    add_multiple,
    back_substitute,
    combine,
    copy,
    dot,
    factorise,
    fill,
    multiply_transposed,
    transpose,
    whiten,
    whiten_columns,
)
from l2db.retrieval.kernels.jit import inlined, kernel, linked
from l2db.retrieval.kernels.lanes import WIDTH, item, load, pack, splat, store, total, zeros
from l2db.retrieval.kernels.signatures import Floats3D, Matrix, Shorts, Vector

FAILED, UNCONVERGED, CONVERGED = range(3)
BIAS_STEPS = 4
COST_TOLERANCE = 1.05  # of the search for the share of bias
LEAST_GAIN = 0.1  # of the tolerance of convergence: a step that lowers the cost by less is halved
MOST_HALVINGS = 3
LONGEST_STEP = 1.5  # of an element of precipitation: radiances are far from linear in them
# A step may overshoot what is physical by a little, so that errors stay symmetric about a bound.
LIMITS = np.array(
    [
        (elements.CLOUD_AMOUNT, -0.2, 1.1),
        (elements.LOG_CLOUD_PRESSURE, 4.2, 7.0),
        (elements.LIQUID, -0.3, 5.0),
        (elements.LIQUID + 1, -0.3, 5.0),
        (elements.SKIN, 150.0, 380.0),
        (elements.PRESSURE_RATIO, -200.0, 80.0),
        (elements.SUN_REFLECTANCE, -0.002, 10.0),
    ]
)


class Measurements(NamedTuple):
    """By (case, channel), padded."""

    values: Matrix  # K; anything finite where unused
    used: Matrix  # 1 or 0
    variance: Matrix  # K2; positive everywhere
    bias_variance: Matrix

    @classmethod
    def of(cls, values: NDArray, variance: NDArray, bias_variance: NDArray) -> "Measurements":
        """NaN values are unused."""
        used = np.isfinite(values)
        variances = pack(np.where(used, variance, 1.0), fill=1.0), pack(np.where(used, bias_variance, 0.0))
        return cls(pack(np.where(used, values, 0.0)), pack(used), *variances)


class Control(NamedTuple):
    max_iterations: int
    convergence: float  # per channel: by how much a step's cost may exceed what the linearisation promised
    expected_cost: float  # per channel: beyond it, the observations are taken to be biased
    small_step: float = 1.0  # of the tolerance: after a step with more effect, the model is linearised again


class Solution(NamedTuple):
    state: Matrix  # (case, element)
    covariance: Floats3D  # (case, element, element)
    residual: Matrix  # (case, channel): observed minus calculated, K
    degrees_of_freedom: Matrix  # (case, element): diagonal of the averaging kernel
    kernel: Floats3D  # (case or none, element, element)
    cost: Vector  # (case,): per channel used
    bias_share: Vector
    iterations: Shorts
    status: Shorts


class _Step(NamedTuple):
    cross: Matrix  # K B
    projected: Matrix  # K B K'
    factor: Matrix  # Cholesky factor of K B K' + R
    variance: Vector  # diagonal of R
    residual: Vector
    innovation: Vector
    weights: Vector  # (K B K' + R)^-1 innovation
    departure: Vector  # x - a
    trial: Vector  # x
    dual: Vector  # v
    accepted: Matrix  # (2, element): x and v before the step
    transposed: Matrix  # K, as (channel, element)
    gained: Matrix  # (element, element)


@inlined
def _misfit(measurements: Measurements, case: int, prior: Vector, calculated: Vector, step: _Step) -> None:
    for start in range(0, len(step.residual), WIDTH):
        residual = load(measurements.values, (case, start)) - load(calculated, start)
        store(step.residual, start, load(measurements.used, (case, start)) * residual)
    for start in range(0, len(prior), WIDTH):
        store(step.departure, start, load(step.trial, start) - load(prior, start))


@inlined
def _cost(step: _Step) -> float:
    """At the trial state, with R as it now is."""
    squares = splat(0.0)
    for start in range(0, len(step.residual), WIDTH):
        squares += load(step.residual, start) * load(step.residual, start) / load(step.variance, start)
    return total(squares) + dot(step.dual, step.departure)


@inlined
def without_unused(used: Vector, jacobian: Matrix) -> None:
    for element in range(len(jacobian)):
        for start in range(0, len(used), WIDTH):
            store(jacobian, (element, start), load(jacobian, (element, start)) * load(used, start))


@linked
def _weigh(variance: Vector, bias_variance: Vector, expected_cost: float, step: _Step) -> tuple[float, float]:
    """Solve for the weights. Returns the linearised problem's least cost (NaN if singular) and the bias share."""
    share = cost = 0.0
    for attempt in range(BIAS_STEPS):
        for start in range(0, len(variance), WIDTH):
            store(step.variance, start, load(variance, start) + share * load(bias_variance, start))
            store(step.weights, start, load(step.innovation, start))
        for channel in range(len(step.factor)):
            copy(step.projected[channel], step.factor[channel])
        for channel in range(len(step.factor)):
            step.factor[channel, channel] += item(step.variance, channel)
        if not factorise(step.factor):
            return np.nan, share
        whiten(step.factor, step.weights)
        cost = dot(step.weights, step.weights)
        back_substitute(step.factor, step.weights)
        slopes = splat(0.0)
        for start in range(0, len(variance), WIDTH):
            slopes += load(bias_variance, start) * load(step.weights, start) * load(step.weights, start)
        slope = total(slopes)
        if cost <= COST_TOLERANCE * expected_cost or share >= 1 or slope == 0 or attempt == BIAS_STEPS - 1:
            break
        # Newton's method on 1 / cost, which is nearly linear in the share.
        share = min(share + cost * (cost / expected_cost - 1) / slope, 1.0)
    return cost, share


@inlined
def _shorten(step: _Step, share: float) -> None:
    """Keep only that share of the last step."""
    for start in range(0, len(step.trial), WIDTH):
        state, dual = load(step.trial, start), load(step.dual, start)
        store(step.trial, start, state + (1 - share) * (load(step.accepted, (0, start)) - state))
        store(step.dual, start, dual + (1 - share) * (load(step.accepted, (1, start)) - dual))


@linked
def _advance(prior: Vector, jacobian: Matrix, step: _Step) -> float:
    """Take the step. Returns the effect of all of it on the radiances: a sum of squares, in units of their error."""
    state, longest = step.trial, LONGEST_STEP
    copy(state, step.accepted[0])
    copy(step.dual, step.accepted[1])
    for element in range(len(state)):
        step.dual[element] = dot(jacobian[element], step.weights)
    combine(step.weights, step.cross, state)
    add_multiple(state, 1.0, prior)
    for element in range(elements.SIZE, len(state)):
        longest = max(longest, abs(item(state, element) - item(step.accepted, (0, element))))
    _shorten(step, LONGEST_STEP / longest)
    for row in range(len(LIMITS)):
        element = int(LIMITS[row, 0])
        state[element] = min(max(item(state, element), LIMITS[row, 1]), LIMITS[row, 2])
    effect = splat(0.0)
    for start in range(0, len(step.residual), WIDTH):
        change = load(step.residual, start) - load(step.variance, start) * load(step.weights, start)
        effect += change * change / load(step.variance, start)
    return np.float64(total(effect))


@linked
def _characterise(case: int, jacobian: Matrix, step: _Step, solution: Solution) -> None:
    """Posterior covariance (Eq. 179) and averaging kernel, about the last accepted linearisation."""
    transpose(jacobian, step.transposed)
    whiten_columns(step.factor, step.cross)
    whiten_columns(step.factor, step.transposed)
    multiply_transposed(step.cross, step.cross, step.gained, False)
    covariance = solution.covariance[case]
    for start in range(0, len(step.gained), WIDTH):
        freedom = splat(0.0)
        for channel in range(len(step.factor)):
            freedom += load(step.cross, (channel, start)) * load(step.transposed, (channel, start))
        store(solution.degrees_of_freedom, (case, start), freedom)
    for element in range(len(step.gained)):
        add_multiple(covariance[element], -1.0, step.gained[element])
    if len(solution.kernel):
        multiply_transposed(step.cross, step.transposed, solution.kernel[case], False)


@kernel
def _solve(
    operator: Operator,
    geometry: ViewingGeometry,
    measurements: Measurements,
    prior: Gaussians,
    control: Control,
    work: Work,
    step: _Step,
    solution: Solution,
) -> None:
    for case in range(len(prior.mean)):
        channels = dot(measurements.used[case], measurements.used[case])
        tolerance = channels * control.convergence
        copy(measurements.variance[case], step.variance)
        copy(solution.state[case], step.trial)
        fill(step.dual, 0.0)
        status, best, promised, halvings = UNCONVERGED, np.inf, -np.inf, 0
        for iteration in range(control.max_iterations + 1):
            solution.iterations[case] = iteration
            evaluate(operator, geometry, case, step.trial, work)
            _misfit(measurements, case, prior.mean[case], work.out.brightness_temperature, step)
            cost = _cost(step)
            gain = best - cost
            if gain > 0:
                copy(step.trial, solution.state[case])
                copy(step.residual, solution.residual[case])
                solution.cost[case] = cost / channels
            too_little = not gain > LEAST_GAIN * tolerance
            if cost <= promised + tolerance or (too_little and halvings == MOST_HALVINGS):
                status = CONVERGED
                break
            if too_little and iteration > 0:
                _shorten(step, 0.5)
                best, promised, halvings = min(best, cost), -np.inf, halvings + 1
                continue
            if iteration == control.max_iterations:
                break

            differentiate(operator, geometry, case, step.trial, work)
            without_unused(measurements.used[case], work.jacobian)
            project(prior.covariance[case], work.jacobian, step.cross, step.projected)
            combine(step.departure, work.jacobian, step.innovation)
            add_multiple(step.innovation, 1.0, step.residual)
            least, solution.bias_share[case] = _weigh(
                measurements.variance[case], measurements.bias_variance[case], control.expected_cost * channels, step
            )
            if not np.isfinite(least):
                status = FAILED
                break
            # A first guess other than the prior's mean has no v, so its cost is unknown.
            if iteration > 0 or dot(step.departure, step.departure) == 0:
                best = _cost(step)
                solution.cost[case] = best / channels
            effect = _advance(prior.mean[case], work.jacobian, step)
            promised, halvings = least if effect <= control.small_step * tolerance else -np.inf, 0
        solution.status[case] = status
        if status != FAILED and solution.iterations[case] > 0:
            _characterise(case, work.jacobian, step, solution)


def solve(
    operator: Operator,
    geometry: ViewingGeometry,
    measurements: Measurements,
    prior: Gaussians,
    first_guess: NDArray,
    control: Control,
    with_kernel: bool = False,
) -> Solution:
    """The prior's covariance is overwritten with the solution's."""
    (count, size), channels = first_guess.shape, operator.model.channels
    by_channel = {name: zeros(channels) for name in ("variance", "residual", "innovation", "weights")}
    step = _Step(
        cross=zeros(channels, size),
        projected=zeros(channels, channels),
        factor=zeros(channels, channels),
        departure=zeros(size),
        trial=zeros(size),
        dual=zeros(size),
        accepted=zeros(2, size),
        transposed=zeros(channels, size),
        gained=zeros(size, size),
        **by_channel,
    )
    solution = Solution(
        state=pack(first_guess),
        covariance=prior.covariance,
        residual=zeros(count, channels),
        degrees_of_freedom=zeros(count, size),
        kernel=zeros(count if with_kernel else 0, size, size),
        cost=np.full(count, np.nan, np.float32),
        bias_share=np.full(count, np.nan, np.float32),
        iterations=np.zeros(count, np.int16),
        status=np.zeros(count, np.int16),
    )
    _solve(operator, geometry, measurements, prior, control, make_work(operator, size), step, solution)
    return solution
