"""From collocated views to soundings: the methods, and the order in which they are tried."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval import atmosphere, error_matrix
from l2db.retrieval.channels import SHORT_WAVE, ChannelSet
from l2db.retrieval.clouds import Treated, cloud_columns, treat_cloud
from l2db.retrieval.diagnostics import describe, physical_checks
from l2db.retrieval.flags import Reason, because, flagged, has, is_rejected
from l2db.retrieval.forward.spectroscopy import SUNLIT_FROM
from l2db.retrieval.guess import amsu
from l2db.retrieval.guess.choice import FirstGuess, first_guess, secant_nodes
from l2db.retrieval.inverse import state as of
from l2db.retrieval.inverse.cloud import fit_cloud
from l2db.retrieval.inverse.gaussian import Gaussians
from l2db.retrieval.inverse.operator import Views, make_views
from l2db.retrieval.inverse.solver import CONVERGED, FAILED, Control, Observations, solve
from l2db.retrieval.settings import Science
from l2db.retrieval.table import Table, clear, put, take

METHODS = ("optimal-estimation", "regression", "amsu-regression")  # stored as 1, 2 and 3
KEPT_IF_REJECTED = {"flags", "reasons", "method", "cost", "iterations", "residual", "guess_flag", "guess_indicators"}
Method = Callable[[ChannelSet, Table, Science], Table]
CHUNK = 768  # views at a time: each has two covariance matrices of 16 kB
RETRIES = 2
FEWEST_SOUNDING_CHANNELS = 3
WINDOW_ERROR = 0.3  # K: what an emissivity at a few nodes, and beams that differ, leave in a microwave window
COAST_ERROR = 3.0  # K, where half of the footprint is land
SHORT_WAVE_ERROR = (0.3, 3.0)  # K, by night and by day
SUNLIT_ERROR = 0.5  # K: in the 4.3 micrometre band by day
COLD_SCENE = 262.0  # K, at 11 micrometres
NOT_GREY = 0.05  # of a cloud's effect: allowed for as a bias


def sounds(channels: ChannelSet, values: NDArray) -> NDArray:
    return (np.isfinite(values) & channels.sounds_temperature).sum(axis=1) >= FEWEST_SOUNDING_CHANNELS


def _amsu_only(channels: ChannelSet, values: NDArray) -> NDArray:
    return np.where(amsu.amsu_channels(channels), values, np.nan)


def error_variance(channels: ChannelSet, views: Table, settings: Science) -> NDArray:
    """(view, channel) K2: noise after averaging, and what the forward model cannot represent."""
    scene = np.nan_to_num(views["values"], nan=250.0)
    variance = (channels.noise(settings, scene) * views["noise_factor"]) ** 2 + channels.model_error(settings) ** 2
    # A learned variance can only raise it: errors are correlated between channels, and the solver's are not.
    variance = np.fmax(variance, views["learned_variance"])
    window = ~channels.infrared & ((channels.frequency < 52) | (np.abs(channels.frequency - 125) < 45))
    mixed = 4 * views["land_fraction"] * (1 - views["land_fraction"])
    sunlit = ~(views["solar_zenith_angle"] > 90)[:, None]
    short_wave = channels.wavenumber > SHORT_WAVE
    variance += window * (WINDOW_ERROR**2 + COAST_ERROR**2 * mixed[:, None])
    variance += short_wave * np.where(sunlit, SHORT_WAVE_ERROR[1], SHORT_WAVE_ERROR[0]) ** 2
    reflected = SUNLIT_ERROR * np.maximum(channels.growth(scene), 1)
    return variance + sunlit * (channels.wavenumber > SUNLIT_FROM) * reflected**2


def _without_glare(channels: ChannelSet, views: Table) -> NDArray:
    """Over a cold scene by day, the short-wave windows hold little but sunlight, and are far from linear in it."""
    values = views["values"].copy()
    if "11" in channels.roles:
        glare = ~(views["solar_zenith_angle"] > 90) & (values[:, channels.roles["11"]] < COLD_SCENE)
        values[glare[:, None] & (channels.wavenumber > SHORT_WAVE)] = np.nan
    return values


def _conclude(
    channels: ChannelSet, views: Table, beliefs: Gaussians, settings: Science, method: str
) -> tuple[Table, NDArray]:
    """The columns of a state, and its temperature on the model's levels."""
    basis, used = channels.climatology.basis, np.isfinite(views["values"])
    checked = physical_checks(basis, beliefs.mean, views["elevation"], settings.inversion)
    columns = describe(channels.climatology, beliefs, checked, views["elevation"], settings)
    if settings.output.errors in ("diagonal", "wavelet"):
        sound = np.where(np.isfinite(beliefs.covariance).all(axis=(1, 2))[:, None, None], beliefs.covariance, 0)
        inverse = error_matrix.inverse_covariance(basis, sound, views["elevation"], np.array(settings.output.levels))
        columns |= error_matrix.compress(inverse, settings.output)
    narrow = channels.each([instrument.name in ("mhs", "amsu-b") for instrument in channels.instruments])
    columns["flags"] = flagged(
        superadiabatic=checked.superadiabatic,
        supersaturated=checked.supersaturated,
        temperature_out_of_bounds=checked.bad_temperature,
        humidity_out_of_bounds=checked.bad_humidity,
        surface_out_of_bounds=checked.bad_surface,
        infrared_used=(used & channels.infrared).any(axis=1),
        amsu_a_used=(used & ~channels.infrared & ~narrow).any(axis=1),
        mhs_used=(used & narrow).any(axis=1),
    )
    columns["reasons"] = because(implausible_state=checked.bad_temperature | checked.bad_humidity | checked.bad_surface)
    columns["method"] = np.full(len(used), METHODS.index(method) + 1, np.int16)
    # Only HIRS has a channel in the ozone band. Without it the value would be climatology.
    columns["total_ozone"][~used[:, np.abs(channels.wavenumber - 1030) < 20].any(axis=1)] = np.nan
    return columns, checked.temperature


def _merged(*parts: Table) -> Table:
    merged: Table = {}
    for part in parts:
        merged |= part | {
            name: merged[name] | part[name] for name in ("flags", "reasons") if name in merged and name in part
        }
    return merged


def _find_cloud(
    channels: ChannelSet, views: Table, geometry: Views, guess: FirstGuess, variance: NDArray, settings: Science
) -> Treated:
    guess.guess.mean[:, of.CLOUD_AMOUNT] = 0
    long_wave = np.where(channels.wavenumber < SHORT_WAVE, views["values"], np.nan)
    seen = Observations.of(long_wave, variance, (0.2 * channels.bias_allowance(settings)) ** 2)
    fit = fit_cloud(channels.operator, geometry, seen, guess.prior, guess.guess.mean)
    return treat_cloud(channels, fit, views, guess.prior, np.sqrt(variance), settings.clouds)


def _estimate(channels: ChannelSet, views: Table, settings: Science) -> Table:
    """Optimal estimation, or the regression that starts it. `misfit` is each residual in units of its error."""
    limits = settings.inversion
    guess = first_guess(channels, views, settings)
    standard_pressure = atmosphere.standard_surface_pressure(views["elevation"])
    secant = np.where(np.isnan(views["secant"]), views["grid_secant"][:, None], views["secant"])
    geometry = make_views(channels.operator.model, secant, standard_pressure, views["solar_zenith_angle"])
    variance, start = error_variance(channels, views, settings), guess.guess.mean
    bias_variance = np.broadcast_to(channels.bias_allowance(settings) ** 2, variance.shape)
    cloud, inverted = None, views
    if channels.infrared.any():
        cloud = _find_cloud(channels, views, geometry, guess, variance, settings)
        inverted, variance, start = views | {"values": cloud.values}, variance + cloud.added_variance, cloud.start
        effect = np.nan_to_num(cloud.amount * (np.log(standard_pressure / cloud.top) * 50))
        bias_variance = bias_variance + channels.infrared * (NOT_GREY * effect[:, None]) ** 2

    if limits.method == "regression":
        columns, temperature = _conclude(channels, views, guess.guess, settings, "regression")
        fitted = {"reasons": because(guess_rejected=has(guess.columns["flags"], "guess_uncertain"))}
    else:
        seen = Observations.of(inverted["values"], variance, bias_variance)
        control = Control(limits.max_iterations, float(limits.convergence), float(limits.expected_cost))
        solution = solve(
            channels.operator, geometry, seen, guess.prior, start, control, settings.output.averaging_kernels
        )
        failed = (solution.status == FAILED) | ~np.isfinite(solution.state).all(axis=1)
        solution.state[failed] = channels.climatology.centre[0]
        columns, temperature = _conclude(channels, inverted, Gaussians(*solution[:2]), settings, limits.method)
        residual = np.where(np.isnan(inverted["values"]), np.nan, solution.residual[:, : len(channels)])
        misfit = np.nan_to_num(np.abs(residual) / np.sqrt(variance + solution.bias_share[:, None] * bias_variance))
        poor = ~failed & ((solution.cost > limits.max_cost) | (misfit > limits.max_residual).any(axis=1))
        fitted = {
            "residual": residual,
            "misfit": misfit,
            "cost": solution.cost,
            "iterations": solution.iterations,
            "degrees_of_freedom": solution.freedom.sum(axis=1),
            "temperature_degrees_of_freedom": solution.freedom[:, of.SCORES[0]].sum(axis=1),
            "humidity_degrees_of_freedom": solution.freedom[:, of.SCORES[1]].sum(axis=1),
            "flags": flagged(converged=solution.status == CONVERGED, biased_radiances=solution.bias_share > 0.05),
            "reasons": because(inversion_failed=failed, poor_fit=poor, not_converged=solution.status != CONVERGED),
        }
        if settings.output.averaging_kernels:
            fitted |= error_matrix.averaging_kernels(
                channels.climatology.basis, solution.kernel, np.array(settings.output.levels)
            )
        if cloud and settings.clouds.treatment == "all-sky":
            top = np.minimum(np.exp(solution.state[:, of.LOG_CLOUD_PRESSURE]), columns["surface_pressure"])
            cloud = cloud._replace(amount=solution.state[:, of.CLOUD_AMOUNT] + 0 * cloud.amount, top=top)
    if cloud:
        described = cloud_columns(
            channels, cloud.amount, cloud.top, temperature, views, views["flags"] | cloud.flags, settings.clouds
        )
        fitted = _merged(fitted, described | {"flags": cloud.flags})
    return _merged(guess.columns, columns, fitted)


def _by_amsu(channels: ChannelSet, views: Table, settings: Science) -> Table:
    views = views | {"values": _amsu_only(channels, views["values"])}
    values, limits = views["values"], settings.inversion
    sea = has(views["flags"], "sea") & ~has(views["flags"], "sea_ice")
    beliefs, distance = amsu.amsu_regression(
        channels, values, views["secant"], secant_nodes(views, settings), sea, views["elevation"]
    )
    columns, _ = _conclude(channels, views, beliefs, settings, "amsu-regression")
    window = values[:, channels.roles["23"]], values[:, channels.roles["31"]], views["secant"][:, channels.roles["23"]]
    for name, coefficients, most in (
        ("total_precipitable_water", limits.grody_water, amsu.MOST_WATER),
        ("cloud_liquid_water", limits.grody_liquid, amsu.MOST_LIQUID),
    ):
        path = amsu.grody_path(coefficients, *window, most)
        columns[name] = np.where(sea & np.isfinite(path), path, columns[name])
    return _merged(columns, {"reasons": because(poor_fit=distance > limits.max_cost)})


def _in_chunks(
    method: Method, channels: ChannelSet, views: Table, rows: NDArray, settings: Science, results: Table
) -> None:
    """Replace those rows of the results. Like views go together, since they share the regression's set-up."""
    clear(results, rows)
    rows = rows[np.argsort(views["grid_secant"][rows], kind="stable")]
    for chunk in np.array_split(rows, -(-len(rows) // CHUNK)) if len(rows) else []:
        put(results, chunk, method(channels, take(views, chunk), settings), len(views["flags"]))


def invert(channels: ChannelSet, views: Table, settings: Science) -> Table:
    """The retrieved columns of every view. A rejected view keeps only its flags and the measures of its fit."""
    count, limits = len(views["flags"]), settings.inversion
    views = views | {"values": _without_glare(channels, views)}
    results: Table = {name: np.zeros(count, np.int64) for name in ("flags", "reasons")}
    given = np.isfinite(views["values"])
    oblique = ~(views["zenith_angle"] <= limits.max_zenith_angle)
    by_amsu = limits.method == "amsu-regression"
    enough = sounds(channels, _amsu_only(channels, views["values"]) if by_amsu else views["values"])
    reasons = because(
        no_radiances=~given.any(axis=1), too_few_channels=given.any(axis=1) & ~enough, view_too_oblique=oblique
    )
    _in_chunks(_by_amsu if by_amsu else _estimate, channels, views, np.flatnonzero(reasons == 0), settings, results)

    if "misfit" in results:
        for _ in range(RETRIES):
            # One bad channel drags others off with it, so only those near the worst are dropped at a time.
            misfit = np.nan_to_num(results["misfit"])
            worst = misfit.max(axis=1, keepdims=True)
            dropped = (misfit > np.maximum(0.6 * worst, 0.6 * limits.max_residual)) & is_rejected(results["reasons"])[
                :, None
            ]
            again = dropped.any(axis=1) & sounds(channels, np.where(dropped, np.nan, views["values"]))
            views["values"][dropped & again[:, None]] = np.nan
            reasons |= because(channels_rejected=again)
            _in_chunks(_estimate, channels, views, np.flatnonzero(again), settings, results)
        del results["misfit"]
        lost = np.flatnonzero(is_rejected(results["reasons"]) & sounds(channels, _amsu_only(channels, views["values"])))
        lost = lost[results["reasons"][lost] & int(Reason["guess_rejected"]) == 0]
        if len(lost):
            stand_in = _by_amsu(channels, take(views, lost), settings)
            kept = ~is_rejected(stand_in["reasons"])
            clear(results, lost[kept])
            put(results, lost[kept], take(stand_in, kept), count)
            reasons[lost[kept]] |= int(Reason["regression_fallback"])

    results["reasons"] |= reasons
    clear({name: results[name] for name in results.keys() - KEPT_IF_REJECTED}, is_rejected(results["reasons"]))
    return results
