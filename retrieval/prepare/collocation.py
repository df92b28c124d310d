"""Everything that is known of each view of the retrieval grid, before the inversion."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.auxiliary import ForecastField, ImagerScene
from l2db.ingest.catalogue import AMSU_A, HIRS, Instrument, Platform
from l2db.ingest.swath import ANGLES, Swath, ViewFlag
from l2db.ingest.times import from_datetime
from l2db.retrieval.bias import Bias, predictors_of
from l2db.retrieval.channels import ROLES, ChannelSet, by_role
from l2db.retrieval.flags import because, flagged, has
from l2db.retrieval.forward.model import secant_of
from l2db.retrieval.prepare import infrared, microwave
from l2db.retrieval.prepare.cleaning import Cleaned, clean
from l2db.retrieval.prepare.forecast import sample_forecast
from l2db.retrieval.prepare.grids import line_numbers
from l2db.retrieval.prepare.imager import reduce_scenes
from l2db.retrieval.prepare.mapping import Mapper, Weights, identity, method_for
from l2db.retrieval.prepare.topography import footprint_surface
from l2db.retrieval.settings import Science
from l2db.retrieval.table import Table

MISSING = {"hirs": "hirs_missing", "iasi": "iasi_missing", "amsu-a": "amsu_a_missing", "atms": "amsu_a_missing"}
RAIN_TESTS = ("scattering", "crosby_rain", "grody_rain", "nwcsaf_rain", "cirrus")
FAULTS = ("out_of_range", "stuck_value", "line_jump", "spectrum_outlier")
ALL_ROLES = {role for roles in ROLES.values() for role in roles}
CLEAR_ENOUGH_FOR_SKIN = 0.5


@dataclass
class Inputs:
    platform: Platform
    swaths: dict[Instrument, Swath]
    forecasts: list[ForecastField] = field(default_factory=list)
    scenes: list[ImagerScene] = field(default_factory=list)
    biases: dict[Instrument, Bias] = field(default_factory=dict)


def _geometry(swath: Swath, index: NDArray, settings: Science) -> Table:
    """Of the views with those flat indices: where they are, and what lies beneath."""
    views = {name: swath[name].ravel()[index] for name in ("latitude", "longitude", *ANGLES)}
    box, limits = settings.instruments[swath.instrument.name].box, settings.preparation
    land, views["elevation"], roughness = footprint_surface(
        views["latitude"], views["longitude"], box, settings.coefficients
    )
    sea, inland = land <= limits.sea_below, land >= limits.land_above
    views["elevation"][sea] = 0
    flags = flagged(sea=sea, land=inland, coast=~sea & ~inland, rough_terrain=roughness > limits.rough_terrain)
    return views | {"land_fraction": land, "flags": flags, "grid_secant": secant_of(views["zenith_angle"])}


class Collocator:
    def __init__(self, inputs: Inputs, settings: Science) -> None:
        self.inputs, self.settings = inputs, settings
        self.cleaned = {each: clean(swath, settings, inputs.biases.get(each)) for each, swath in inputs.swaths.items()}
        self.mappers: dict[Instrument, Mapper] = {}
        self.coefficients = microwave.coefficients_for(inputs.platform, settings.coefficients)
        self.narrow = next((each for each in self.cleaned if "150" in ROLES[each.name]), None)
        if self.narrow:
            narrow = self.cleaned[self.narrow]
            narrow.flags |= flagged(
                mhs_spike=microwave.spikes(narrow.swath, self._roles(narrow)["89 narrow"], settings.microwave)
            )
        if HIRS in self.cleaned:
            hirs = self.cleaned[HIRS]
            hirs.flags |= infrared.hirs_tests(hirs.swath, self._roles(hirs), settings.preparation, settings.clouds)
        if AMSU_A in self.cleaned:
            self._test_amsu(self.cleaned[AMSU_A])

    @staticmethod
    def _roles(cleaned: Cleaned) -> Table:
        return by_role(cleaned.swath.instrument, cleaned.values)

    def _weights(self, source: Instrument, target: Instrument, index: NDArray, views: Table) -> Weights:
        if source == target:
            return identity(index)
        if source not in self.mappers:
            self.mappers[source] = Mapper(self.cleaned[source].swath)
        method = method_for(source, target, self.settings.mapping)
        return self.mappers[source].weights(views["latitude"], views["longitude"], method, target.footprint)

    @cached_property
    def _sea_background(self) -> NDArray:
        assert self.narrow
        narrow = self.cleaned[self.narrow]
        land = footprint_surface(
            narrow.swath["latitude"], narrow.swath["longitude"], self.narrow.footprint, self.settings.coefficients
        )[0]
        return microwave.sea_background(
            narrow.swath, self._roles(narrow), land <= self.settings.preparation.sea_below, self.settings.microwave
        )

    def _window_tests(self, seen: Table, views: Table, narrow: Weights | None) -> Table:
        nothing = np.full(len(views["flags"]), np.nan)
        background = narrow.of_nearest(self._sea_background, np.nan) if narrow else nothing
        # On AMSU-A's own grid 150 GHz is not at hand, but the test after mapping will have it.
        lacks_150 = np.isnan(seen["150"]) if "150" in seen else np.zeros(len(nothing), bool)
        known = views | {"sea_background": background, "lacks_150": lacks_150}
        seen = dict.fromkeys(ALL_ROLES, nothing) | seen
        return microwave.window_tests(seen, known, self.coefficients, self.settings.microwave)

    def _test_amsu(self, amsu: Cleaned) -> None:
        """On AMSU-A's own grid, where mapping has not yet diluted a rain cell."""
        index = np.flatnonzero(amsu.swath.located)
        views = _geometry(amsu.swath, index, self.settings)
        seen = {role: values.ravel()[index] for role, values in self._roles(amsu).items()}
        amsu.flags.ravel()[index] |= self._window_tests(seen, views, None)["flags"] & flagged(
            **dict.fromkeys(RAIN_TESTS, np.True_)
        )
        if self.narrow:
            weights = self._weights(self.narrow, AMSU_A, index, views)
            inside = weights.weight > 0.25 * weights.weight.max(axis=1, keepdims=True)
            at_89 = np.where(inside, weights.gather(self._roles(self.cleaned[self.narrow])["89 narrow"]), np.nan)
            spread = np.fmax.reduce(at_89, axis=1) - np.fmin.reduce(at_89, axis=1)
            amsu.flags.ravel()[index] |= flagged(mhs_inhomogeneous=spread > self.settings.microwave.range_89)

    def _map(self, channels: ChannelSet, grid: Instrument, index: NDArray, views: Table) -> dict[Instrument, Weights]:
        """Adds the mapped temperatures, and the flags that come with them."""
        views |= {
            name: np.full((len(index), len(channels)), np.nan, np.float32)
            for name in ("values", "secant", "noise_factor")
        }
        views["reasons"], mapped = np.zeros(len(index), np.int64), {}
        for instrument, part in channels.slices.items():
            source_flags = np.zeros(len(index), np.int16)
            if instrument in self.cleaned:
                source, weights = self.cleaned[instrument], self._weights(instrument, grid, index, views)
                share = weights.by_channel(source.values)
                views["values"][:, part], views["secant"][:, part] = (
                    weights.mean(source.values, share),
                    weights.mean(source.secant, share),
                )
                # Smoothed neighbours share their noise, so interpolating between them takes little more out.
                own = weights.mean(source.noise_factor, share)
                views["noise_factor"][:, part] = own * np.where(own < 0.9, 1, np.sqrt(np.square(share).sum(axis=1)))
                views["flags"] |= weights.of_nearest(source.flags, 0)
                source_flags, mapped[instrument] = weights.of_nearest(source.swath["flags"], 0), weights
            absent, reason = np.isnan(views["values"][:, part]), MISSING.get(instrument.name, "mhs_missing")
            calibrating = source_flags & ViewFlag.CALIBRATION_LINE != 0
            views["reasons"] |= because(
                **{reason: absent.all(axis=1) & ~calibrating},
                channels_missing=absent.any(axis=1) & ~absent.all(axis=1),
                calibration_line=calibrating,
                corrupt_input=source_flags & ViewFlag.CORRUPT != 0,
            )
            if instrument in mapped and not instrument.infrared:
                views["flags"] |= flagged(
                    **{reason.replace("missing", "bad"): absent.all(axis=1) & mapped[instrument].reached}
                )
        return mapped

    def _correct_air_mass(self, channels: ChannelSet, views: Table) -> None:
        views["learned_variance"] = np.full(views["values"].shape, np.nan, np.float32)
        predictors = predictors_of(channels, views["values"])
        for instrument, part in channels.slices.items():
            if bias := self.inputs.biases.get(instrument):
                views["values"][:, part] -= bias.of_air_mass(predictors)
                views["learned_variance"][:, part] = bias.variance

    def _add_imager(self, swath: Swath, index: NDArray, views: Table) -> None:
        nothing, settings = np.full(len(index), np.nan), self.settings.clouds
        views |= dict.fromkeys(
            ("imager_cloud_fraction", "imager_top_temperature", "imager_skin_temperature", "inhomogeneity"), nothing
        )
        if self.inputs.scenes:
            views |= reduce_scenes(self.inputs.scenes, views, swath.instrument.footprint)
        degraded = swath["flags"].ravel()[index] & ViewFlag.IMAGER_DEGRADED != 0
        embedded = np.where(degraded, np.nan, swath["cloud_fraction"].ravel()[index])
        fraction = views["imager_cloud_fraction"] = np.where(
            np.isnan(views["imager_cloud_fraction"]), embedded, views["imager_cloud_fraction"]
        )
        views["imager_skin_temperature"] = np.where(
            fraction < CLEAR_ENOUGH_FOR_SKIN, views["imager_skin_temperature"], np.nan
        )
        if "clusters" in swath.fields:
            views["inhomogeneity"] = np.where(
                degraded, np.nan, infrared.inhomogeneity(swath["clusters"]).ravel()[index]
            )
        views["flags"] |= flagged(
            imager_used=np.isfinite(fraction),
            imager_cloudy=fraction > settings.imager_fraction,
            imager_degraded=degraded,
            homogeneity_test_made=np.isfinite(views["inhomogeneity"]),
            homogeneity_test_cloudy=views["inhomogeneity"] >= settings.inhomogeneity,
        )
        views["reasons"] |= because(imager_missing=np.isnan(fraction) & settings.imager_required)

    def collocate(self, channels: ChannelSet, grid: Instrument, chosen: NDArray) -> Table:
        """For the (line, position) views of the grid that are chosen."""
        swath, settings, index = self.inputs.swaths[grid], self.settings, np.flatnonzero(chosen)
        line, position = np.divmod(index, grid.positions)
        views = _geometry(swath, index, settings)
        views |= {
            "time": swath.view_time.ravel()[index],
            "scan_position": position + 1,
            "line_number": line_numbers(swath)[line],
            "orbit": swath.orbit[line],
        }
        mapped = self._map(channels, grid, index, views)
        self._correct_air_mass(channels, views)
        self._add_imager(swath, index, views)

        seen = {role: views["values"][:, column] for role, column in channels.roles.items()}
        tests = self._window_tests(seen, views, mapped.get(self.narrow) if self.narrow else None)
        views |= tests | {"flags": views["flags"] | tests["flags"] | infrared.illumination(views, settings.preparation)}
        if "11" in seen:
            views["flags"] |= infrared.amsu_test(seen, views, self.inputs.platform.altitude, settings.clouds)
        if self.inputs.forecasts:
            columns, suspect = sample_forecast(self.inputs.forecasts, views, settings.forecast.reach)
            views |= columns | {"flags": views["flags"] | flagged(forecast_suspect=suspect)}

        views["brightness_temperature"] = views["values"].copy()
        raining = has(views["flags"], *settings.microwave.act_on)
        views["values"][microwave.scattered(channels, views, self.settings.microwave)] = np.nan
        manoeuvring = np.zeros(len(index), bool)
        for each in settings.preparation.manoeuvres:
            during = (views["time"] >= from_datetime(each.start)) & (views["time"] <= from_datetime(each.end))
            manoeuvring |= during & (each.platform == self.inputs.platform.name)
        views["reasons"] |= because(
            precipitation=raining,
            manoeuvre=manoeuvring,
            corrupt_input=has(views["flags"], *FAULTS),
            hirs_missing=np.full(len(index), "hirs" in self.inputs.platform.sensors and not channels.infrared.any()),
        )
        return views
