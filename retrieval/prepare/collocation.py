"""Everything that is known of each FOV of the retrieval grid, before the inversion."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.auxiliary import ForecastField, ImagerScene
from l2db.ingest.avhrr import AvhrrLines
from l2db.ingest.catalogue import Instrument, Kind, Platform
from l2db.ingest.swath import FovFlag, Swath
from l2db.ingest.times import from_datetime
from l2db.retrieval.bias import Bias, predictors_of
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.flags import Flag, Reason, because, flagged, has
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.instrument_flags import INSTRUMENT_FLAGS
from l2db.retrieval.key_channels import Key, KeyTemperatures, keys_of
from l2db.retrieval.maia.statistics import cloud_mask, summarise
from l2db.retrieval.prepare import infrared, microwave
from l2db.retrieval.prepare.cleaning import Cleaned, clean
from l2db.retrieval.prepare.footprints import footprints_of, wide_land_fraction
from l2db.retrieval.prepare.forecast import sample_forecast
from l2db.retrieval.prepare.imager import imager_statistics
from l2db.retrieval.prepare.mapping import Mapper, Weights, identity, method_for
from l2db.retrieval.prepare.topography import footprint_land
from l2db.retrieval.prepare.window_coefficients import window_coefficients
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import Footprints

RAIN_TESTS = (Flag.SCATTERING, Flag.CROSBY_RAIN, Flag.GRODY_RAIN, Flag.NWCSAF_RAIN, Flag.CIRRUS)
FAULTS = (Flag.OUT_OF_RANGE, Flag.STUCK_VALUE, Flag.LINE_JUMP, Flag.SPECTRUM_OUTLIER)
INSIDE_FOOTPRINT = 0.25  # of the largest weight
SMOOTHED_BELOW = 0.9  # a noise factor under this comes from smoothing


@dataclass
class Inputs:
    platform: Platform
    swaths: dict[Instrument, Swath]
    forecasts: list[ForecastField] = field(default_factory=list)
    scenes: list[ImagerScene] = field(default_factory=list)
    biases: dict[Instrument, Bias] = field(default_factory=dict)
    avhrr: AvhrrLines | None = None


def _uses_antenna_temperatures(source: Cleaned, weights: Weights) -> NDArray:
    """(fov,) whether any FOV that has a share in it still lacks its antenna correction."""
    uncorrected = source.swath.flagged(FovFlag.ANTENNA_TEMPERATURE) & ~has(source.flags, Flag.ANTENNA_CORRECTED)
    return np.any(weights.gather(uncorrected) & (weights.weight > 0), axis=0)


class Collocator:
    """Cleans and tests each instrument on its own grid, and then maps them all to any grid."""

    def __init__(self, inputs: Inputs, settings: Science) -> None:
        self.inputs, self.settings = inputs, settings
        self.cleaned = {each: clean(swath, settings, inputs.biases.get(each)) for each, swath in inputs.swaths.items()}
        self.mappers: dict[Instrument, Mapper] = {}
        self.coefficients = window_coefficients(inputs.platform, settings.coefficients)
        self.humidity_sounder = next(
            (self.cleaned[each] for each in self.cleaned if Key.GHZ_150 in keys_of(each)), None
        )
        for instrument, lines in self.cleaned.items():
            if lines is self.humidity_sounder:
                lines.flags |= self._spikes(lines)
            elif instrument.kind is Kind.MICROWAVE_TEMPERATURE:
                self._test_for_rain(lines)
            elif instrument.kind is Kind.INFRARED_RADIOMETER:
                lines.flags |= infrared.hirs_tests(lines.swath, lines.tb, settings.preparation, settings.clouds)

    def _spikes(self, lines: Cleaned) -> NDArray:
        """A horn's are sought among its own FOVs, where averaging has not yet flattened them."""
        column, settings = keys_of(lines.swath.instrument).get(Key.GHZ_89_NARROW), self.settings.microwave
        if lines.alignment is None or column is None or not lines.testable[column]:
            return flagged({Flag.MHS_SPIKE: microwave.spikes(lines.swath, lines.tb.ghz_89_narrow, settings)})
        found = microwave.spikes(lines.swath, lines.alignment.unaligned[..., column], settings)
        return flagged({Flag.MHS_SPIKE: lines.alignment.of_nearest(found[..., None])[..., column]})

    def _weights(self, source: Cleaned, grid: Instrument, index: NDArray, footprints: Footprints) -> Weights:
        """`index` holds the footprints' places in the grid's own swath."""
        instrument = source.swath.instrument
        if instrument is grid:
            return identity(index)
        if instrument not in self.mappers:
            self.mappers[instrument] = Mapper(source.swath)
        method = method_for(instrument, grid, self.settings.mapping)
        return self.mappers[instrument].weights(footprints.latitude, footprints.longitude, method, grid.footprint)

    @cached_property
    def _sea_background(self) -> NDArray:
        assert self.humidity_sounder
        swath, settings = self.humidity_sounder.swath, self.settings
        land = footprint_land(swath.latitude, swath.longitude, swath.instrument.footprint, settings.coefficients)
        sea = land <= settings.preparation.sea_below
        return microwave.sea_background(swath, self.humidity_sounder.tb, sea, settings.microwave)

    def _test_for_rain(self, lines: Cleaned) -> None:
        """On the temperature sounder's own grid, where mapping has not yet diluted a rain cell."""
        located, settings = lines.swath.located, self.settings.microwave
        footprints = footprints_of(lines.swath, located, self.settings)
        tb = KeyTemperatures(*(values[located] for values in lines.tb))
        # 150 GHz is not on this grid, but it is not lacking: the tests after mapping will have it.
        context = microwave.Context(np.full(len(footprints), np.nan), lacks_150=np.zeros(len(footprints), bool))
        found = microwave.rain_tests(tb, footprints, context, self.coefficients, settings).flags
        flags = {test: has(found, test) for test in RAIN_TESTS}
        if self.humidity_sounder:
            weights = self._weights(self.humidity_sounder, lines.swath.instrument, np.flatnonzero(located), footprints)
            inside = weights.weight > INSIDE_FOOTPRINT * weights.weight.max(axis=0)
            at_89 = np.where(inside, weights.gather(self.humidity_sounder.tb.ghz_89_narrow), np.nan)
            spread = np.fmax.reduce(at_89) - np.fmin.reduce(at_89)
            flags[Flag.MHS_INHOMOGENEOUS] = spread > settings.range_89
        lines.flags[located] |= flagged(flags)

    def _map(self, source: Cleaned, weights: Weights, part: slice, fovs: Fovs) -> None:
        """Fill one instrument's part of the channels, and bring its flags along."""
        share = weights.by_channel(source.temperature)
        measurement = fovs.measurement[:, part] = weights.mean(source.temperature, share)
        fovs.secant[:, part] = weights.mean(source.secant, share)
        # Smoothed neighbours share their noise, so interpolating between them takes little more out.
        own = weights.mean(source.noise_factor, share)
        averaging = np.where(own < SMOOTHED_BELOW, 1, np.sqrt(np.square(share).sum(axis=1)).T)
        fovs.noise_factor[:, part] = own * averaging * source.noise.ratio
        fovs.noise_ratio[:, part] = source.noise.ratio
        fovs.flags |= weights.of_nearest(source.flags, 0)

        names = INSTRUMENT_FLAGS[source.swath.instrument.kind]
        lost = np.isnan(measurement)
        all_lost = lost.all(axis=1)
        level1_flags = weights.of_nearest(source.swath.flags, 0)
        calibrating = level1_flags & FovFlag.CALIBRATION_LINE != 0
        fovs.reasons |= because(
            {
                names.missing: all_lost & ~calibrating,
                Reason.CHANNELS_MISSING: lost.any(axis=1) & ~all_lost,
                Reason.CALIBRATION_LINE: calibrating,
                Reason.CORRUPT_INPUT: level1_flags & FovFlag.CORRUPT != 0,
                Reason.ANTENNA_UNCORRECTED: _uses_antenna_temperatures(source, weights),
            }
        )
        if names.bad:
            fovs.flags |= flagged({names.bad: all_lost & weights.reached})

    def _map_all(self, channels: ChannelSet, grid: Instrument, index: NDArray, fovs: Fovs) -> NDArray:
        """Returns the humidity sounder's sea background at each FOV."""
        sea_background = np.full(len(fovs), np.nan)
        for instrument, part in channels.slices.items():
            if (source := self.cleaned.get(instrument)) is None:
                fovs.reasons |= INSTRUMENT_FLAGS[instrument.kind].missing.mask
                continue
            weights = self._weights(source, grid, index, fovs)
            self._map(source, weights, part, fovs)
            if source is self.humidity_sounder:
                sea_background = weights.of_nearest(self._sea_background, np.nan)
        infrared_sounder = self.inputs.platform.usual_infrared
        if infrared_sounder and infrared_sounder.expected and not channels.infrared.any():
            fovs.reasons |= INSTRUMENT_FLAGS[infrared_sounder.kind].missing.mask
        return sea_background

    def _correct_air_mass(self, channels: ChannelSet, fovs: Fovs) -> None:
        predictors = predictors_of(channels.instruments, fovs.measurement)
        for instrument, part in channels.slices.items():
            if bias := self.inputs.biases.get(instrument):
                fovs.measurement[:, part] -= bias.of_air_mass(predictors)
                fovs.learned_variance[:, part] = bias.variance

    def _manoeuvring(self, time: NDArray) -> NDArray:
        manoeuvring = np.zeros(len(time), bool)
        for each in self.settings.preparation.manoeuvres:
            if each.platform == self.inputs.platform.name:
                manoeuvring |= (time >= from_datetime(each.start)) & (time <= from_datetime(each.end))
        return manoeuvring

    def _add_imager(self, channels: ChannelSet, swath: Swath, chosen: NDArray, fovs: Fovs) -> None:
        """After the forecast and the microwave tests, from which the thresholds of AVHRR are made."""
        lines, own = self.inputs.avhrr, None
        if lines and (mask := cloud_mask(lines, channels, fovs, swath.instrument.footprint, self.settings)):
            own, statistics = summarise(mask, len(fovs))
            fovs.add(statistics)
        fovs.add(imager_statistics(swath, chosen, self.inputs.scenes, own, fovs, self.settings.clouds))

    def collocate(self, channels: ChannelSet, grid: Instrument, chosen: NDArray) -> Fovs:
        """For the (line, position) FOVs of the grid that are chosen."""
        swath, settings = self.inputs.swaths[grid], self.settings
        index = np.flatnonzero(chosen)
        fovs = Fovs.unmeasured(footprints_of(swath, chosen, settings), len(channels))
        fovs.wide_land_fraction = wide_land_fraction(fovs, channels)
        sea_background = self._map_all(channels, grid, index, fovs)
        if alignment := self.cleaned[grid].alignment:
            fovs.horn_position = alignment.position[chosen]
        self._correct_air_mass(channels, fovs)

        testable = channels.by_channel(lambda each: self.cleaned[each].testable if each in self.cleaned else True)
        tb = channels.key_temperatures(np.where(testable, fovs.measurement, np.nan))
        context = microwave.Context(sea_background, lacks_150=np.isnan(tb.ghz_150))
        fovs.add(microwave.window_tests(tb, fovs, context, self.coefficients, settings.microwave))
        fovs.flags |= infrared.illumination(fovs, settings.preparation)
        fovs.flags |= infrared.amsu_test(tb, fovs, self.inputs.platform.altitude, settings.clouds)
        if self.inputs.forecasts:
            fovs.background, suspect = sample_forecast(self.inputs.forecasts, fovs, settings.forecast.reach)
            fovs.flags |= flagged({Flag.FORECAST_SUSPECT: suspect})
        self._add_imager(channels, swath, chosen, fovs)

        fovs.brightness_temperature = fovs.measurement.copy()
        fovs.reasons |= because(
            {
                Reason.MANOEUVRE: self._manoeuvring(fovs.time),
                Reason.CORRUPT_INPUT: has(fovs.flags, *FAULTS),
            }
        )
        return fovs
