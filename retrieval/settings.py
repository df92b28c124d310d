"""The settings that decide what a sounding is. Defaults are the specifications', where they give one."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, PositiveFloat, model_validator

from l2db.ingest.catalogue import Instrument, all_instruments, instrument_named, platform_named
from l2db.ingest.errors import L2dbError
from l2db.ingest.text import counted

LEVELS = (
    0.1, 0.2, 0.5, 1, 1.5, 2, 3, 4, 5, 7, 10, 15, 20, 25, 30, 50, 60, 70, 85, 100, 115, 135, 150, 200, 250, 300, 350,
    400, 430, 475, 500, 570, 620, 670, 700, 780, 850, 920, 950, 1000,
)  # fmt: skip


def _canonical(find: Any) -> AfterValidator:
    def name_of(name: str) -> str:
        try:
            return str(find(name).name)
        except L2dbError as error:
            raise ValueError(str(error)) from None

    return AfterValidator(name_of)


def _grid_name(name: str) -> str:
    known = ["auto", *(each.name for each in all_instruments())]
    if name not in known:
        raise ValueError(f"choose from {', '.join(known)}, not {name!r}")
    return name


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if list(values) != sorted(set(values)):
        raise ValueError("the values must rise")
    return values


def _check_channels(instrument: str, channels: tuple[int, ...]) -> None:
    if unknown := set(channels) - set(instrument_named(instrument).channel_numbers):
        raise ValueError(f"{instrument} has no channel {min(unknown)}")


PlatformName = Annotated[str, _canonical(platform_named)]
InstrumentName = Annotated[str, _canonical(instrument_named)]
GridName = Annotated[str, AfterValidator(_grid_name)]
Range = Annotated[tuple[float, float], AfterValidator(_rising)]
Rising = Annotated[tuple[PositiveFloat, ...], AfterValidator(_rising), Field(min_length=2, max_length=101)]
Triple = tuple[float, float, float]
Cubic = tuple[float, float, float, float]
MappingMethod = Literal["bilinear", "nearest", "gaussian"]


def setting(default: Any, meaning: str, **limits: Any) -> Any:
    return Field(default, description=meaning, **limits)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True)


class InstrumentSettings(Section):
    limits: Range = setting((90, 340), "Brightness temperatures outside these limits are removed, K")
    box: float = setting(100, "Side of the box in which topography is read, km", gt=0, le=300)
    noise: tuple[PositiveFloat, ...] = setting((), "By channel: K; infrared, K at 280 K. Empty: the coefficient file's")
    model_error: float = setting(0.1, "The error of the forward model, where the coefficient file gives none, K", gt=0)
    bias_allowance: float = setting(1.5, "Largest uncorrected bias that the inversion allows for, K", ge=0)
    smoothed: tuple[int, ...] = setting((), "Channels averaged over 3 by 3 FOVs, to lower their noise")
    jump: float = setting(15, "A line is removed if its mean departs this far from both its neighbours, K", gt=0)


def _declared_settings(instrument: Instrument) -> dict[str, Any]:
    return {
        "limits": instrument.plausible_range,
        "box": instrument.topography_box,
        "noise": tuple(channel.noise for channel in instrument.channels if channel.noise),
        "model_error": instrument.model_error,
        "bias_allowance": instrument.bias_allowance,
        "smoothed": tuple(channel.number for channel in instrument.channels if channel.smoothed),
        "jump": instrument.jump,
    }


class ChannelChoice(Section):
    platform: PlatformName | None = setting(None, "Every platform, if not given")
    instrument: InstrumentName
    channels: tuple[int, ...]

    @model_validator(mode="after")
    def _known(self) -> Self:
        _check_channels(self.instrument, self.channels)
        return self


class ScanBias(ChannelChoice):
    correction: tuple[float, ...] = setting(..., "Added to the channels: one value, or one for each scan position, K")

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if len(self.correction) not in (1, instrument_named(self.instrument).positions):
            raise ValueError(f"correction needs 1 value or {instrument_named(self.instrument).positions}")
        return self


class Manoeuvre(Section):
    platform: PlatformName
    start: AwareDatetime
    end: AwareDatetime


class Preparation(Section):
    antenna_correction: bool = setting(True, "Correct microwave data whose format has no correction made")
    match_beams: bool = setting(
        True, "Widen the beams that are narrower than most of their instrument's, or than its first horn's"
    )
    default_bias: bool = setting(True, "Remove the packaged scan bias, where no learned one is adopted")
    stuck_views: int = setting(20, "A channel is taken to be stuck where it has so many equal values in a row", ge=3)
    sea_below: float = setting(0.005, "Land fraction under which a footprint is sea", ge=0, le=1)
    land_above: float = setting(0.995, "Land fraction over which a footprint is land", ge=0, le=1)
    rough_terrain: float = setting(150, "Standard deviation of elevation that is rough, m", gt=0)
    twilight: Range = setting((80, 90), "Solar zenith angles between day and night, degrees")
    glint_angle: float = setting(20, "Largest angle from the sun's mirror image that is glint, degrees", ge=0)
    switched_off: tuple[ChannelChoice, ...] = setting(
        (), "Channels that influence nothing: platform, instrument, channels"
    )
    use_failed_channels: bool = setting(False, "Use channels even on the days when the catalogue lists them as failed")
    scan_bias: tuple[ScanBias, ...] = setting((), "Fixed corrections: platform, instrument, channels, correction (K)")
    manoeuvres: tuple[Manoeuvre, ...] = setting((), "Periods whose soundings are degraded: platform, start, end")


class Microwave(Section):
    scattering_coefficients: Literal["fitted", "printed"] | tuple[Cubic, Cubic, Cubic, Cubic] = setting(
        "fitted", 'The coefficients of the scattering index: "fitted", "printed", or four cubics in secant - 1'
    )
    scattering: float = setting(10, "Threshold of the scattering index, K", gt=0)
    land_scattering: float = setting(7, "Threshold of 23.8 less 89 GHz over land, where there is no 150 GHz, K", gt=0)
    crosby: Triple = setting(
        (10.5, 0.184, -0.221), "Crosby's logit of rain: a constant, then the factors of 23.8 GHz and 89 GHz"
    )
    crosby_probability: float = setting(0.05, "Threshold of Crosby's probability", gt=0, lt=1)
    grody: tuple[float, float] = setting(
        (38, 0.88), "Grody's test finds light rain if 23.8 GHz is under this constant plus this factor times 31.4 GHz"
    )
    nwcsaf_land: tuple[float, float] = setting(
        (-1.7428, 0.0776), "Rain-free 23.8 less 150 GHz over land: K, and K per degree of zenith angle"
    )
    nwcsaf_coast: tuple[float, float] = setting(
        (0.158, 0.0163), "Rain-free 89 less 150 GHz over land near water: K, and K per degree of zenith angle"
    )
    nwcsaf_sea: tuple[float, float] = setting(
        (-39.2, 0.11), "Rain-free 89 less 150 GHz over sea, where no local mean is found: K, and K per degree"
    )
    nwcsaf: tuple[float, float] = setting((10, 26), "Thresholds of the NWC SAF index over land and over sea, K")
    snow_free: float = setting(262, "Land colder than this at 23.8 GHz may be snow, which scatters like rain, K")
    cirrus: float = setting(10, "Threshold of the cirrus index, K", gt=0)
    spike: float = setting(10, "MHS 89 GHz is a spike if it departs this far from its 3 by 3 median, K", gt=0)
    range_89: float = setting(
        12, "The largest range of MHS 89 GHz in an AMSU-A FOV, and its largest difference from AMSU-A, K", gt=0
    )
    surface_cost: float = setting(
        5.5, "The FOV is taken for cloudy if even the best surface type has a higher cost than this", gt=0
    )
    desert: float = setting(275, "Only land that is warmer than this at 23.8 GHz can be desert, K")
    unusable_surfaces: tuple[Annotated[int, Field(ge=1, le=9)], ...] = setting(
        (2, 3, 6, 7, 9), "The surface types, from 1 to 9, that set the flag surface_unusable"
    )
    sea_ice: Triple = setting(
        (2.85, 0.02, -0.028), "The discriminant of sea ice: a constant, then the factors of 23.8 GHz and 50.3 GHz"
    )
    open_water: float = setting(0.2, "Ice discriminant under which the sea is open")
    ice_latitude: float = setting(50, "No sea ice is sought nearer the equator than this, degrees", ge=0, le=90)
    precipitation: Literal["retrieve", "screen"] = setting(
        "retrieve", '"retrieve" puts rain and ice in the state, and "screen" leaves out the channels that they scatter'
    )
    act_on: tuple[Literal["scattering", "crosby_rain", "grody_rain", "nwcsaf_rain", "cirrus"], ...] = setting(
        ("scattering", "crosby_rain", "nwcsaf_rain"), "Tests that count as signs of precipitation"
    )
    scattered_above: float = setting(80, "Screening leaves out the channels above this frequency, GHz", gt=0)
    scattering_reach: tuple[float, float, float, float, float] = setting(
        (0.12, 0.2, 0.3, 0.15, 0.06),
        "For screening: cooling at 23.8, 31.4, 50.3, 52.8 and 53.6 GHz per K of scattering index",
    )
    deep_convection: float = setting(
        20, "Over this scattering index, screening tells the prior that the air is moist, K", gt=0
    )
    tolerated_cooling: float = setting(
        2, "Over land, or under ice cloud, screening leaves out a channel cooled more, K", gt=0
    )


class CloudSettings(Section):
    treatment: Literal["all-sky", "screening", "clearing"] = setting(
        "all-sky",
        '"all-sky" puts cloud in the state, "screening" is that of McNally and Watts, and "clearing" uses AMSU-A',
    )
    height: Literal["chi-square", "slicing"] = setting(
        "chi-square", 'How the cloud top is first placed: "chi-square", or "slicing", which falls back on it'
    )
    clear_probability: float = setting(
        0.3, "The chance that a footprint is clear, before its radiances are seen", gt=0, lt=1
    )
    coldest_window: float = setting(210, "HIRS 8 under this is cloud, K")
    warmest_neighbour: float = setting(4, "HIRS 8 this far under its warmest neighbour is cloud, K")
    day_difference: float = setting(10, "Limit of HIRS 18 less 8 by day, either way, K")
    night_18_less_8: Range = setting((-4, 2), "The range of HIRS 18 less 8 in clear air by night, K")
    night_19_less_18: Range = setting((-4, 2), "The range of HIRS 19 less 18 in clear air by night, K")
    amsu_prediction: tuple[float, float, float, float, float, float] = setting(
        (44.007, -0.272, 1.837, -0.738, 0.004, 6.391),
        "Predicts the 11 micrometre window: a constant, then the factors of AMSU-A 4, 5, 6, cos(sun) and 1 - cos(scan)",
    )
    amsu_deficit: float = setting(6, "The 11 micrometre window this far under the prediction is cloud, K")
    window_deficit: float = setting(2, "The window this far under the clear-sky forward model is cloud, K")
    imager_fraction: float = setting(0.02, "Imager cloud fraction that is cloud", ge=0, le=1)
    inhomogeneity: float = setting(0.04, "Relative spread of AVHRR radiances that is cloud", gt=0)
    imager_required: bool = setting(False, "A sounding with no imager analysis is degraded")
    screening_departure: float = setting(0.7, "McNally-Watts: largest smoothed departure of a clear channel, K", gt=0)
    clearing_below: float = setting(0.6, "Only footprints with less cloud than this are cleared", ge=0, le=1)
    cleared_channels: tuple[Annotated[int, Field(ge=1, le=19)], ...] = setting(
        (4, 5, 15), "The HIRS channels from which clearing removes the cloud"
    )
    phase_temperatures: Range = setting((243, 263), "Tops colder than the first are ice; warmer than the last, liquid")
    phase_difference: float = setting(
        1.0, "Between those temperatures, a cloud is ice if 11 less 12 micrometres is over this, K"
    )


class Mapping(Section):
    grid: GridName = setting(
        "auto",
        '"auto" is the infrared where it has lines, else the microwave. A name fixes it to that kind of instrument',
    )
    methods: dict[str, MappingMethod] = setting(
        {}, 'The method for a pair of instruments, such as "amsu-a to hirs" = "nearest"'
    )
    box: tuple[Annotated[int, Field(ge=1, le=30)], Annotated[int, Field(ge=1, le=5)]] = setting(
        (1, 1), "Retrieve only the clearest FOV in each box of so many positions and lines"
    )

    @model_validator(mode="after")
    def _pairs(self) -> Self:
        for pair in self.methods:
            if len(names := pair.split(" to ")) != 2 or not set(names) <= {each.name for each in all_instruments()}:
                raise ValueError(f'methods: {pair!r} is not a pair of instruments, such as "amsu-a to hirs"')
        return self


class Guess(Section):
    source: Literal["auto", "regression", "library", "forecast"] = setting(
        "auto", '"auto" is the forecast where there is one, else the regression'
    )
    secants: Rising = setting(
        (1, 1.01, 1.04, 1.1, 1.18, 1.28, 1.4, 1.5, 1.66, 1.9),
        "The secants of the zenith angles at which the regressions are made",
    )
    indicator_limits: Triple = setting(
        (4.45, 2.95, 3.95), "The largest expected errors of the guess in skin, surface air and dew-point temperature, K"
    )
    library_widening: float = setting(1.25, "The factor by which the search of the library widens at each step", gt=1)
    library_steps: int = setting(3, "Most steps of widening", ge=1)
    library_profiles: tuple[int, int] = setting((4, 10), "Fewest and most profiles averaged")
    library_gate: float = setting(4, "Profiles further than this many model errors in AMSU-A 6 are passed over", gt=0)
    library_distance: float = setting(2.5, "Largest distance, in units of the library's own spread", gt=0)
    library_departure: float = setting(9, "A channel further than this from the guess is a misfit, K", gt=0)
    library_misfits: int = setting(2, "More misfits than this give a warning", ge=0)


class ForecastSettings(Section):
    reach: float = setting(
        6, "Forecast steps this close on both sides are interpolated, and a lone step serves half as far, h", gt=0
    )
    temperature_error: float = setting(1.1, "The error of the forecast's temperature, K", gt=0)
    humidity_error: float = setting(0.35, "The error of the forecast's humidity, in ln q", gt=0)
    correlation_length: float = setting(
        0.2, "The vertical distance over which those errors are correlated, in ln p", gt=0
    )
    skin_error: tuple[PositiveFloat, PositiveFloat] = setting(
        (1, 4), "The error of the forecast's skin temperature, over sea and elsewhere, K"
    )
    pressure_error: float = setting(2, "The error of the forecast's surface pressure, hPa", gt=0)
    wind_error: float = setting(2, "The error of the forecast's wind speed, m/s", gt=0)


class Inversion(Section):
    method: Literal["optimal-estimation", "regression", "amsu-regression"] = setting(
        "optimal-estimation",
        '"optimal-estimation"; or "regression" or "amsu-regression", which stop at a statistical retrieval',
    )
    max_iterations: int = setting(20, "The most steps of the iteration, halved ones included", ge=1, le=100)
    convergence: float = setting(
        0.5, "The iteration ends when a small step's cost per channel is within this of what was predicted", gt=0
    )
    expected_cost: float = setting(1.5, "Cost per channel beyond which radiances are taken to be biased", gt=0)
    max_cost: float = setting(5, "Cost per channel that rejects a solution", gt=0)
    max_residual: float = setting(5, "Residual that rejects a channel, in units of its error", gt=0)
    max_zenith_angle: float = setting(66, "FOVs at a larger zenith angle are rejected, degrees", gt=0, le=75)
    temperature_bounds: Range = setting((150, 340), "The range of a plausible air temperature, K")
    skin_bounds: Range = setting((170, 350), "The range of a plausible skin temperature, K")
    skin_contrast: float = setting(35, "Largest plausible difference between skin and surface air, K", gt=0)
    emissivity_bounds: Range = setting(
        (0.25, 1.15), "The range of a plausible estimate of emissivity, which allows for its error"
    )
    max_relative_humidity: float = setting(
        400, "The highest plausible relative humidity before it is capped, percent", gt=100
    )
    cap_relative_humidity: float = setting(100, "Humidity is capped here, percent over water", ge=100)
    superadiabatic: float = setting(0.5, "Fall of potential temperature with height that is flagged, K", ge=0)
    grody_water: tuple[float, float, float, float, float] = setting(
        (247.92, -116.27, 73.409, -69.235, 44.177), "Precipitable water of the AMSU-A regression: a0, a1, a2, b0, b1"
    )
    grody_liquid: tuple[float, float, float, float, float] = setting(
        (8.24, 0.754, -2.265, -2.622, 1.846), "Cloud liquid water of the AMSU-A regression: its five coefficients"
    )


class Output(Section):
    levels: Rising = setting(LEVELS, "hPa, top first")
    errors: Literal["standard", "none", "diagonal", "wavelet"] = setting(
        "standard", '"diagonal" adds that of the inverse covariance, and "wavelet" its correlations too'
    )
    good_error: float = setting(
        2.5, "Largest error of temperature that `good_to_pressure` allows from 300 hPa down, K", gt=0
    )
    wavelet_threshold: float = setting(0.005, "Wavelet coefficients that are smaller than this are dropped", ge=0)
    averaging_kernels: bool = setting(False, "Store the averaging kernels of temperature and humidity")

    @model_validator(mode="after")
    def _modelled(self) -> Self:
        if self.levels[0] < 0.01 or self.levels[-1] > 1100:
            raise ValueError("levels must lie between 0.01 and 1100 hPa")
        return self


class Science(Section):
    coefficients: Path | None = setting(None, "A folder of files from `l2db train`, used before the packaged ones")
    instruments: dict[InstrumentName, InstrumentSettings] = Field(default={})
    preparation: Preparation = Preparation()
    microwave: Microwave = Microwave()
    clouds: CloudSettings = CloudSettings()
    mapping: Mapping = Mapping()
    guess: Guess = Guess()
    forecast: ForecastSettings = ForecastSettings()
    inversion: Inversion = Inversion()
    output: Output = Output()

    @model_validator(mode="after")
    def _complete_instruments(self) -> Self:
        """What the settings leave out comes from each instrument's declaration."""
        for instrument in all_instruments():
            name, declared = instrument.name, _declared_settings(instrument)
            given = self.instruments.pop(name).model_dump(exclude_unset=True) if name in self.instruments else {}
            chosen = self.instruments[name] = InstrumentSettings(**declared | given)
            _check_channels(name, chosen.smoothed)
            if len(chosen.noise) not in (len(declared["noise"]), len(instrument.channels)):
                raise ValueError(f"instruments.{name}.noise needs {counted(len(instrument.channels), 'value')}")
        return self

    def changed(self, **sections: dict[str, Any]) -> Self:
        """A copy with other values in some sections."""
        return self.model_copy(
            update={name: getattr(self, name).model_copy(update=values) for name, values in sections.items()}
        )
