"""Learning from the archive's departures: each instrument's bias and errors, and the piecewise-linear first guess."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from l2db.ingest.catalogue import INSTRUMENTS, PLATFORMS, Instrument
from l2db.ingest.errors import L2dbError
from l2db.ingest.times import to_datetime
from l2db.queries.selection import Selection
from l2db.retrieval.bias import PREDICTORS, Bias, predictors_of
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.departures import Departures, departures, without_cloud
from l2db.retrieval.guess.piecewise import class_log_priors
from l2db.retrieval.inversion import CHUNK, invert
from l2db.retrieval.settings import Science
from l2db.retrieval.table import Table, take
from l2db.retrieval.training.bias import Fit, across_scan, desroziers, fit_bias
from l2db.retrieval.training.regression import train_regression
from l2db.settings import Settings
from l2db.store.windows import Window
from l2db.tuning import estimates
from l2db.tuning.matches import Matches, matched_views, sampled_windows

FEWEST_ASCENTS = 10
ANALYSED_VIEWS = 4000


class Sample(NamedTuple):
    channels: ChannelSet
    views: Table
    departures: NDArray  # (view, channel): cloud-free
    states: NDArray


def _sample(matches: Iterable[Matches], instrument: Instrument, science: Science) -> Sample | None:
    if not (parts := list(matches)):
        return None
    found = [
        departures(channels, take(views, slice(start, start + CHUNK)), science)
        for channels, views in parts
        for start in range(0, len(views["time"]), CHUNK)
    ]
    channels, joined = parts[-1].channels, Departures(*map(np.concatenate, zip(*found, strict=True)))
    views = {name: np.concatenate([part.views[name] for part in parts]) for name in parts[0].views}
    across = across_scan(instrument, views["scan_position"] - 1)
    return Sample(channels, views, without_cloud(channels, joined, across), joined.states)


def _error_covariance(sample: Sample, instrument: Instrument, fit: Fit, science: Science) -> NDArray:
    """From an analysis of the views that have the most departures, once they are corrected."""
    rows = np.argsort(-np.isfinite(fit.corrected).sum(axis=1), kind="stable")[:ANALYSED_VIEWS]
    views, part = take(sample.views, rows), sample.channels.slices[instrument]
    known = np.isfinite(fit.corrected[rows])
    corrected = np.where(known, views["values"][:, part] - sample.departures[rows, part] + fit.corrected[rows], np.nan)
    # Other instruments are not corrected yet, but for the one that gives the predictors.
    others = sample.channels.each([each.name in PREDICTORS for each in sample.channels.instruments])
    views["values"] = np.where(others, views["values"], np.nan)
    views["values"][:, part] = corrected
    analysis = science.model_copy(
        update={"inversion": science.inversion.model_copy(update={"method": "optimal-estimation"})}
    )
    residual = invert(sample.channels, views, analysis).get("residual", np.full(views["values"].shape, np.nan))
    return desroziers(fit.corrected[rows], residual[:, part])


def _learn_platform(
    connection: Connection,
    settings: Settings,
    windows: list[Window],
    reference: str,
    validity: tuple[datetime | None, datetime | None],
) -> Iterator[int | str]:
    platform, science = PLATFORMS[windows[0].platform], settings.science
    biases: dict[Instrument, Bias] = {}
    for instrument in sorted(platform.instruments, key=lambda each: each.name not in PREDICTORS):
        scan_only = {each: replace(bias, slopes=0 * bias.slopes) for each, bias in biases.items()}
        sample = _sample(
            matched_views(connection, windows, instrument, reference, science, scan_only), instrument, science
        )
        part = sample.channels.slices[instrument] if sample else slice(0)
        count = int(np.isfinite(sample.departures[:, part]).any(axis=1).sum()) if sample else 0
        ascents = len(np.unique(sample.views["ascent"])) if sample and reference == "sondes" else FEWEST_ASCENTS
        fewest = settings.bias.fewest_sonde_matches if reference == "sondes" else settings.bias.fewest_matches
        if sample is None or count < fewest or ascents < FEWEST_ASCENTS:
            what = (
                f"{count} matches of the {fewest} needed"
                if count < fewest
                else f"{ascents} sondes of the {FEWEST_ASCENTS} needed"
            )
            yield estimates.too_few(
                connection, settings, platform.name, f"{platform.name} {instrument.name} has {what}"
            )
            continue
        predictors, own = (
            predictors_of(sample.channels, sample.views["values"]),
            [n - 1 for n in PREDICTORS.get(instrument.name, ())],
        )
        fit = fit_bias(instrument, sample.views["scan_position"] - 1, predictors, sample.departures[:, part], own)
        for each, bias in biases.items():
            sample.views["values"][:, sample.channels.slices[each]] -= bias.of_air_mass(predictors)
        if own:
            biases[instrument] = fit.bias
        period = to_datetime(windows[0].start), to_datetime(windows[-1].end)
        valid, covariance = (validity[0] or period[0], validity[1]), _error_covariance(sample, instrument, fit, science)
        estimate = estimates.Estimate(
            platform.name, instrument, reference, period, valid, count, fit.bias, fit.mean, fit.noise, covariance
        )
        yield estimates.record(connection, settings, estimate)


def learn_biases(
    connection: Connection,
    settings: Settings,
    selection: Selection,
    reference: str,
    validity: tuple[datetime | None, datetime | None],
) -> Iterator[int | str]:
    """The id of each estimate, or the reason why none was made."""
    found = sampled_windows(connection, selection, reference, settings.bias.most_windows, settings.forecast.reach)
    if not found:
        yield estimates.too_few(connection, settings, None, f"no level 1 of the period is near any {reference}")
    for windows in found.values():
        yield from _learn_platform(connection, settings, windows, reference, validity)


def fit_regression(connection: Connection, settings: Settings, selection: Selection, output: Path) -> list[Path]:
    if len(selection.platforms) != 1 or selection.grid is None:
        raise L2dbError("the regression is fitted for one platform and grid: give --platform and --grid")
    science, grid, fewest = settings.science, INSTRUMENTS[selection.grid], settings.bias.fewest_matches
    found = sampled_windows(connection, selection, "forecast", settings.bias.most_windows, science.forecast.reach)
    windows = found.get(selection.platforms[0], [])
    sample = _sample(matched_views(connection, windows, grid, "forecast", science, None), grid, science)
    if sample is None or len(sample.states) < fewest:
        raise L2dbError(
            f"only {len(sample.states) if sample else 0} {grid.name} views have a forecast; the fit needs {fewest}"
        )
    views = sample.views
    log_prior = class_log_priors(
        sample.channels, views["land_fraction"], views["elevation"], np.abs(views["latitude"]) > 40
    )
    source = f"Fitted by l2db to {len(sample.states)} {windows[0].platform} {grid.name} views and their forecasts"
    return train_regression(
        sample.channels, sample.states, views["elevation"], log_prior, sample.departures, output, source
    )
