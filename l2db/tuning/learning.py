"""Learning from the archive's departures: each instrument's bias and errors, and the piecewise-linear first guess."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from l2db.ingest.batch import ABSENT, PerChannel
from l2db.ingest.catalogue import Instrument, instrument_named, platform_named
from l2db.ingest.errors import L2dbError
from l2db.ingest.progress import Report, as_steps, divided
from l2db.ingest.text import counted
from l2db.ingest.times import to_datetime
from l2db.queries.selection import Selection
from l2db.retrieval.bias import Bias, default_in_force, predictor_channels, predictors_of
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.departures import Departures, departures, without_cloud
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.guess.classes import class_log_priors
from l2db.retrieval.inversion import MOST_FOVS, invert
from l2db.retrieval.settings import Science
from l2db.retrieval.training.bias import BiasFit, across_scan, at_horn_positions, desroziers, fit_bias
from l2db.retrieval.training.regression import train_regression
from l2db.retrieval.training.scan_bias import fit_scan_bias, spread_about, stretch_of
from l2db.settings import Learning, Settings
from l2db.store.windows import Window
from l2db.tuning import estimates
from l2db.tuning.matches import NADIR, Matches, matched_fovs, sampled_windows

FEWEST_ASCENTS = 10
ANALYSED_FOVS = 4000


class Sample(NamedTuple):
    channels: ChannelSet
    fovs: Fovs
    departures: PerChannel  # K, free of cloud
    states: NDArray  # (fov, element) of the reference
    ascents: int  # how many sondes it rests on

    def matches(self, instrument: Instrument) -> int:
        return int(np.isfinite(self.departures[:, self.channels.slices[instrument]]).any(axis=1).sum())


def _sample(matches: Iterable[Matches], instrument: Instrument, science: Science) -> Sample | None:
    if not (parts := list(matches)):
        return None
    found = Departures.concatenate(
        [
            departures(part.channels, part.fovs[start : start + MOST_FOVS], science)
            for part in parts
            for start in range(0, len(part.fovs), MOST_FOVS)
        ]
    )
    channels, fovs = parts[-1].channels, Fovs.concatenate([part.fovs for part in parts])
    cloud_free = without_cloud(channels, found, across_scan(instrument, fovs.scan_position - 1))
    ascents = len(np.unique(np.concatenate([part.ascents for part in parts])))
    return Sample(channels, fovs, cloud_free, found.states, ascents)


def _gives_predictors(instrument: Instrument) -> bool:
    return bool(predictor_channels([instrument]))


def _error_covariance(sample: Sample, instrument: Instrument, fit: BiasFit, science: Science) -> NDArray:
    """From an analysis of the FOVs that have the most departures, once they are corrected."""
    rows = np.argsort(-np.isfinite(fit.corrected).sum(axis=1), kind="stable")[:ANALYSED_FOVS]
    fovs, part = sample.fovs[rows], sample.channels.slices[instrument]
    corrected = fovs.measurement[:, part] - sample.departures[rows, part] + fit.corrected[rows]
    # Other instruments are not corrected yet, but for the one that gives the predictors.
    fovs.measurement[:, ~sample.channels.by_channel(_gives_predictors)] = np.nan
    fovs.measurement[:, part] = corrected
    # The method needs an analysis whose background is the reference that the departures are from.
    assimilating = science.changed(inversion={"method": "optimal-estimation"}, guess={"source": "auto"})
    analysis = invert(sample.channels, fovs, assimilating)
    residual = np.full(corrected.shape, np.nan) if analysis.residual is ABSENT else analysis.residual[:, part]
    return desroziers(fit.corrected[rows], residual)


def _shortfall(sample: Sample | None, instrument: Instrument, reference: str, limits: Learning) -> str | None:
    """What the sample lacks for an estimate, if anything."""
    matches = sample.matches(instrument) if sample else 0
    fewest = limits.fewest_sonde_matches if reference == "sondes" else limits.fewest_matches
    if sample is None or matches < fewest:
        return f"{counted(matches, 'match', 'matches')} of the {fewest} needed"
    if reference == "sondes" and sample.ascents < FEWEST_ASCENTS:
        return f"{counted(sample.ascents, 'sonde')} of the {FEWEST_ASCENTS} needed"
    return None


def _learn_platform(
    connection: Connection,
    settings: Settings,
    windows: list[Window],
    reference: str,
    validity: tuple[datetime | None, datetime | None],
    report: Report,
) -> Iterator[int | str]:
    platform, science = platform_named(windows[0].platform), settings.science
    period = to_datetime(windows[0].start), to_datetime(windows[-1].end)
    biases: dict[Instrument, Bias] = {}
    for instrument, step in as_steps(sorted(platform.instruments, key=_gives_predictors, reverse=True), report):
        matching, _fitting = divided(step, 3, 1)
        scan_only = {each: replace(bias, slopes=0 * bias.slopes) for each, bias in biases.items()}
        matches = matched_fovs(connection, windows, instrument, reference, science, scan_only, matching)
        sample = _sample(matches, instrument, science)
        if shortfall := _shortfall(sample, instrument, reference, settings.bias):
            cause = f"{platform.name} {instrument.name} has {shortfall}"
            yield estimates.too_few(connection, settings, platform.name, cause)
            continue
        assert sample
        channels, fovs = sample.channels, sample.fovs
        predictors = predictors_of(channels.instruments, fovs.measurement)
        fit = fit_bias(
            instrument, fovs.scan_position - 1, predictors, sample.departures[:, channels.slices[instrument]]
        )
        fit.bias.scan[:] = at_horn_positions(instrument, fit.bias.scan, fovs)
        # An estimate replaces the default, so it keeps that for the channels of which it learned nothing.
        unlearned = np.isnan(fit.mean)
        fit.bias.scan[:, unlearned] = default_in_force(platform, instrument, science)[:, unlearned]
        for each, bias in biases.items():
            fovs.measurement[:, channels.slices[each]] -= bias.of_air_mass(predictors)
        if _gives_predictors(instrument):
            biases[instrument] = fit.bias
        estimate = estimates.Estimate(
            platform=platform.name,
            instrument=instrument,
            reference=reference,
            sample=period,
            validity=(validity[0] or period[0], validity[1]),
            matches=sample.matches(instrument),
            bias=fit.bias,
            mean=fit.mean,
            noise=fit.noise,
            error_covariance=_error_covariance(sample, instrument, fit, science),
        )
        yield estimates.record(connection, settings, estimate)


def _learn_from_nadir(
    connection: Connection,
    settings: Settings,
    windows: list[Window],
    validity: tuple[datetime | None, datetime | None],
    report: Report,
) -> Iterator[int | str]:
    platform, science = platform_named(windows[0].platform), settings.science
    period = to_datetime(windows[0].start), to_datetime(windows[-1].end)
    biases: dict[Instrument, Bias] = {}
    for instrument, step in as_steps(sorted(platform.instruments, key=_gives_predictors, reverse=True), report):
        matching, _fitting = divided(step, 3, 1)
        stretches = []
        for channels, fovs, _ in matched_fovs(connection, windows, instrument, NADIR, science, biases, matching):
            if stretch := stretch_of(channels, fovs, instrument, science):
                stretches.append(stretch)
        pairs, fewest = sum(len(each.fovs) for each in stretches), settings.bias.fewest_matches
        if pairs < fewest:
            cause = f"{platform.name} {instrument.name} has {counted(pairs, 'match', 'matches')} of the {fewest} needed"
            yield estimates.too_few(connection, settings, platform.name, cause)
            continue
        scan = fit_scan_bias(channels, instrument, stretches, science)
        paired = Fovs.concatenate([each.fovs for each in stretches])
        biases[instrument] = bias = Bias.by_position(at_horn_positions(instrument, scan, paired))
        valid, spread = (validity[0] or period[0], validity[1]), spread_about(scan, stretches)
        mean = np.where(np.isnan(spread), np.nan, scan.mean(axis=0))
        estimate = estimates.Estimate(platform.name, instrument, NADIR, period, valid, pairs, bias, mean, spread)
        yield estimates.record(connection, settings, estimate)


def learn_biases(
    connection: Connection,
    settings: Settings,
    selection: Selection,
    reference: str | None,
    validity: tuple[datetime | None, datetime | None],
    report: Report,
) -> Iterator[int | str]:
    """The id of each estimate, or the reason why none was made. With no reference: forecasts, or else the nadir."""

    def windows_near(chosen: str) -> dict[str, list[Window]]:
        return sampled_windows(connection, selection, chosen, settings.bias.most_windows, settings.forecast.reach)

    reference = reference or ("forecast" if windows_near("forecast") else NADIR)
    if not (found := windows_near(reference)):
        cause = (
            "the period has no level 1" if reference == NADIR else f"no level 1 of the period is near any {reference}"
        )
        yield estimates.too_few(connection, settings, None, cause)
    for windows, step in as_steps(found.values(), report):
        if reference == NADIR:
            yield from _learn_from_nadir(connection, settings, windows, validity, step)
        else:
            yield from _learn_platform(connection, settings, windows, reference, validity, step)


def fit_regression(
    connection: Connection, settings: Settings, selection: Selection, output: Path, report: Report
) -> list[Path]:
    if len(selection.platforms) != 1 or selection.grid is None:
        raise L2dbError("the regression is fitted for one platform and grid: give --platform and --grid")
    science, grid, fewest = settings.science, instrument_named(selection.grid), settings.bias.fewest_matches
    found = sampled_windows(connection, selection, "forecast", settings.bias.most_windows, science.forecast.reach)
    windows = found.get(selection.platforms[0], [])
    matching, fitting = divided(report, 3, 1)
    sample = _sample(matched_fovs(connection, windows, grid, "forecast", science, None, matching), grid, science)
    count = len(sample.fovs) if sample else 0
    if sample is None or count < fewest:
        fovs_have = counted(count, f"{grid.name} FOV has", f"{grid.name} FOVs have")
        raise L2dbError(f"only {fovs_have} a forecast; the fit needs {fewest}")
    log_prior = class_log_priors(sample.channels.climatology, sample.fovs, science.microwave)
    source = f"Fitted by l2db to {count} {windows[0].platform} {grid.name} FOVs and their forecasts"
    written = train_regression(
        sample.channels, sample.states, sample.fovs.elevation, log_prior, sample.departures, output, source
    )
    fitting(1)
    return written
