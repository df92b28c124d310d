"""The columns of a sounding, grouped by the step that produces them.

The table, the views and their comments, the products and the reference in the docs are all derived from here.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.batch import ABSENT, Batch, PerChannel, PerFov, PerLevel
from l2db.ingest.swath import NO_ORBIT
from l2db.retrieval.columns import Bufr, Code, Column, Shape, Storage, columns_of, declare
from l2db.retrieval.flags import no_flags
from l2db.retrieval.indices import Derived
from l2db.retrieval.packing import Packing


class Quality(Code):
    GOOD = 0, "good"
    DEGRADED = 1, "degraded"
    REJECTED = 2, "rejected"


class Method(Code):
    OPTIMAL_ESTIMATION = 1, "optimal-estimation"
    REGRESSION = 2, "regression"
    AMSU_REGRESSION = 3, "amsu-regression"


class CloudPhase(Code):
    LIQUID = 1, "liquid"
    ICE = 2, "ice"
    MIXED = 3, "mixed"


class AirMass(Code):
    TROPICAL = 1, "tropical"
    MIDLATITUDE_1 = 2, "midlatitude-1"
    MIDLATITUDE_2 = 3, "midlatitude-2"
    ARCTIC_1 = 4, "arctic-1"
    ARCTIC_2 = 5, "arctic-2"


class SurfaceType(Code):
    NEW_ICE = 1, "new ice"
    DRY_LAND = 2, "dry land"
    DRY_SNOW = 3, "dry snow"
    MULTI_YEAR_ICE = 4, "multi-year ice"
    SEA = 5, "sea"
    WET_FOREST = 6, "wet forest"
    WET_LAND = 7, "wet land"
    WET_SNOW = 8, "wet snow"
    DESERT = 9, "desert"


def _coded(meaning: str, codes: type[Code]) -> Column:
    return Column(meaning, "name", Storage.SMALLINT, missing=0, codes=codes)


@dataclass(kw_only=True, eq=False, repr=False)
class Flagged(Batch):
    """Every step can add flags and reasons. In Python they are bits, and the view gives their names."""

    reasons: PerFov = declare(
        Column(
            "Why it is degraded or rejected; see flag_definitions",
            "names",
            Storage.BIGINT,
            required=True,
            sql="CASE WHEN s.reasons = 0 THEN '{}' ELSE ARRAY(SELECT name FROM l2db.flag_definitions"
            " WHERE s.reasons >> bit & 1 = 1 AND kind <> 'flag' ORDER BY bit) END",
        )
    )
    flags: NDArray = declare(  # (fov, FLAG_WORDS)
        Column(
            "Results of tests and steps; see flag_definitions",
            "names",
            Storage.BIGINT,
            required=True,
            sql="ARRAY(SELECT name FROM l2db.flag_definitions WHERE kind = 'flag'"
            " AND CASE WHEN bit < 64 THEN s.flags >> bit ELSE s.more_flag_bits >> bit - 64 END & 1 = 1 ORDER BY bit)",
        )
    )

    def add(self, *parts: "Flagged") -> Self:
        """Take over the columns that other steps filled. Their flags and reasons join those that are here."""
        for part in parts:
            for name, values in part.arrays().items():
                held = getattr(self, name)
                joins = name in ("flags", "reasons") and held is not ABSENT
                setattr(self, name, held | values if joins else values)
        return self


@dataclass(kw_only=True, eq=False, repr=False)
class Footprints(Flagged):
    """Where and when each FOV is, and what lies beneath it."""

    time: PerFov = declare(Column("Time of the observation", "UTC", Storage.TIME, required=True))
    scan_position: PerFov = declare(Column("Place along the line", "number, from 1", Storage.SMALLINT, required=True))
    line_number: PerFov = declare(
        Column("Scan periods since 1970, the same at every station", "count", Storage.BIGINT, required=True)
    )
    orbit: PerFov = declare(Column("Orbit, as level 1 gave it", "number", Storage.INTEGER, missing=NO_ORBIT))
    latitude: PerFov = declare(Column("Latitude", "degrees north", Storage.DOUBLE, required=True))
    longitude: PerFov = declare(Column("Longitude, from -180 to 180", "degrees east", Storage.DOUBLE, required=True))
    zenith_angle: PerFov = declare(
        Column(
            "Zenith angle of the satellite",
            "degrees",
            title="Satellite zenith angle",
            standard_name="sensor_zenith_angle",
            bufr=Bufr(7024, "satelliteZenithAngle"),
        )
    )
    azimuth_angle: PerFov = declare(Column("Azimuth of the satellite, clockwise from north", "degrees"))
    solar_zenith_angle: PerFov = declare(
        Column(
            "Zenith angle of the sun",
            "degrees",
            title="Solar zenith angle",
            standard_name="solar_zenith_angle",
            bufr=Bufr(7025, "solarZenithAngle"),
        )
    )
    solar_azimuth_angle: PerFov = declare(Column("Azimuth of the sun, clockwise from north", "degrees"))
    elevation: PerFov = declare(
        Column(
            "Mean elevation of the footprint",
            "m",
            title="Surface elevation",
            standard_name="surface_altitude",
            bufr=Bufr(10001, "heightOfLandSurface"),
        )
    )
    land_fraction: PerFov = declare(
        Column(
            "Share of land in the footprint",
            "0 to 1",
            title="Land fraction",
            standard_name="land_area_fraction",
            bufr=Bufr(21166, "landFraction"),
        )
    )

    @property
    def grid_secant(self) -> PerFov:
        """Of the zenith angle of the grid's own FOVs."""
        return 1 / np.cos(np.radians(self.zenith_angle))


@dataclass(kw_only=True, eq=False, repr=False)
class MicrowaveIndices(Flagged):
    """What the microwave window channels say, before any inversion."""

    surface_type: PerFov = declare(_coded("Surface, where the microwave windows can tell it", SurfaceType))
    surface_cost: PerFov = declare(Column("Misfit of that surface type", "1"))
    sea_ice_fraction: PerFov = declare(Column("Sea ice concentration, from 23.8, 31.4 and 50.3 GHz", "0 to 1"))
    scattering_index: PerFov = declare(
        Column("Predicted less observed 89 GHz: over open sea, and over land where 150 GHz is missing", "K")
    )
    rain_probability: PerFov = declare(Column("Crosby's probability of rain, over open sea", "0 to 1"))
    nwcsaf_index: PerFov = declare(Column("NWC SAF scattering index", "K"))
    cirrus_index: PerFov = declare(Column("Predicted less observed 183 GHz, over open sea", "K"))


@dataclass(kw_only=True, eq=False, repr=False)
class ImagerStatistics(Flagged):
    """What an imager saw within each footprint."""

    imager_cloud_fraction: PerFov = declare(Column("Share of cloudy imager pixels in the footprint", "0 to 1"))
    imager_top_temperature: PerFov = declare(Column("Mean cloud-top temperature of the cloudy imager pixels", "K"))
    imager_skin_temperature: PerFov = declare(Column("Mean skin temperature of the clear imager pixels", "K"))
    inhomogeneity: PerFov = declare(Column("Relative spread of AVHRR radiances in the footprint", "1"))


@dataclass(kw_only=True, eq=False, repr=False)
class AvhrrStatistics(Flagged):
    """The AVHRR pixels within each footprint, by l2db's own cloud mask."""

    avhrr_temperature_3b: PerFov = declare(
        Column("Mean brightness temperature of AVHRR channel 3B in the footprint", "K")
    )
    avhrr_temperature_4: PerFov = declare(
        Column("Mean brightness temperature of AVHRR channel 4 in the footprint", "K")
    )
    avhrr_temperature_5: PerFov = declare(
        Column("Mean brightness temperature of AVHRR channel 5 in the footprint", "K")
    )
    avhrr_clear_temperature_3b: PerFov = declare(Column("Mean of AVHRR channel 3B over the clear pixels", "K"))
    avhrr_clear_temperature_4: PerFov = declare(Column("Mean of AVHRR channel 4 over the clear pixels", "K"))
    avhrr_clear_temperature_5: PerFov = declare(Column("Mean of AVHRR channel 5 over the clear pixels", "K"))
    avhrr_deviation: PerFov = declare(Column("Standard deviation of AVHRR channel 4 in the footprint", "K"))
    avhrr_clear_deviation: PerFov = declare(Column("Standard deviation of AVHRR channel 4 over the clear pixels", "K"))
    avhrr_black_body_fraction: PerFov = declare(Column("Share of AVHRR pixels with opaque cloud", "0 to 1"))
    avhrr_top_deviation: PerFov = declare(Column("Standard deviation of the top temperature of that opaque cloud", "K"))
    avhrr_prior_skin_temperature: PerFov = declare(
        Column("Skin temperature that the AVHRR thresholds were made for", "K")
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Observed(AvhrrStatistics, ImagerStatistics, MicrowaveIndices, Footprints):
    """All the columns that are known before the inversion."""

    brightness_temperature: PerChannel = declare(
        Column(
            "Corrected and mapped: the channels of each of the instruments in turn",
            "K",
            shape=Shape.ARRAY,
            packing=Packing(0.01, 300.0),
        )
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Air(Flagged):
    """The atmosphere and the surface that were retrieved."""

    temperature: PerLevel = declare(
        Column(
            "Air temperature; NULL below ground",
            "K",
            shape=Shape.PROFILE,
            packing=Packing(0.01, 300.0),
            title="Air temperature",
            standard_name="air_temperature",
            error="temperature_error",
            bufr=Bufr(12101, "airTemperature"),
        )
    )
    specific_humidity: PerLevel = declare(
        Column(
            "Water vapour in moist air",
            "kg/kg",
            shape=Shape.PROFILE,
            packing=Packing(0.0003, -11.0, relative=True),  # 1e-9 to 0.3
            logarithmic=True,
            title="Specific humidity",
            standard_name="specific_humidity",
            error="log_humidity_error",
            bufr=Bufr(13001, "specificHumidity", more_decimals=2),
        )
    )
    temperature_error: PerLevel = declare(
        Column(
            "Standard deviation of temperature",
            "K",
            shape=Shape.PROFILE,
            packing=Packing(0.021, 0.286, size=1, relative=True),  # 0.09 to 19 K, with a step at the usual good_error
            title="Error of temperature",
            standard_name="air_temperature standard_error",
        )
    )
    log_humidity_error: PerLevel = declare(
        Column(
            "Standard deviation of ln specific humidity",
            "1",
            shape=Shape.PROFILE,
            packing=Packing(0.021, -1.4, size=1, relative=True),  # 0.017 to 3.5
            title="Error of ln specific humidity",
        )
    )
    geopotential_height: PerLevel = declare(
        Column(
            "Height above sea level, to 2 m",
            "m",
            shape=Shape.PROFILE,
            packing=Packing(2.0, 40_000.0),
            title="Geopotential height",
            standard_name="geopotential_height",
            bufr=Bufr(10009, "nonCoordinateGeopotentialHeight"),
        )
    )
    surface_pressure: PerFov = declare(
        Column(
            "Pressure at the elevation of the footprint",
            "hPa",
            title="Surface pressure",
            standard_name="surface_air_pressure",
            bufr=Bufr(10004, "nonCoordinatePressure", factor=100),
        )
    )
    skin_temperature: PerFov = declare(
        Column(
            "Temperature of the surface",
            "K",
            title="Skin temperature",
            standard_name="surface_temperature",
            error="skin_temperature_error",
            bufr=Bufr(12161, "skinTemperature"),
        )
    )
    skin_temperature_error: PerFov = declare(
        Column(
            "Standard deviation of skin temperature",
            "K",
            title="Error of skin temperature",
            standard_name="surface_temperature standard_error",
        )
    )
    surface_air_temperature: PerFov = declare(
        Column(
            "Air temperature at surface pressure",
            "K",
            title="Air temperature at the surface",
            bufr=Bufr(12101, "airTemperature", at_surface=True),
        )
    )
    surface_specific_humidity: PerFov = declare(
        Column(
            "Specific humidity at surface pressure",
            "kg/kg",
            title="Specific humidity at the surface",
            bufr=Bufr(13001, "specificHumidity", more_decimals=2, at_surface=True),
        )
    )
    total_precipitable_water: PerFov = declare(
        Column(
            "Water vapour in the column",
            "kg/m²",
            title="Precipitable water",
            standard_name="atmosphere_mass_content_of_water_vapor",
            bufr=Bufr(13016, "precipitableWater", more_decimals=2),
        )
    )
    total_ozone: PerFov = declare(
        Column(
            "Ozone in the column, where a channel in its band was used",
            "DU",
            title="Total ozone",
            standard_name="atmosphere_mole_content_of_ozone",
            bufr=Bufr(15001, "totalOzone"),
        )
    )
    cloud_liquid_water: PerFov = declare(
        Column(
            "Cloud liquid in the column",
            "kg/m²",
            title="Cloud liquid water",
            standard_name="atmosphere_mass_content_of_cloud_liquid_water",
        )
    )
    precipitation_rate: PerFov = declare(
        Column(
            "Rain and melted snow near the surface, over the footprint; no gauge or radar has checked it",
            "mm/h",
            title="Precipitation rate",
            standard_name="lwe_precipitation_rate",
        )
    )
    ice_water_path: PerFov = declare(
        Column(
            "Snow and graupel in the column, over the footprint; no radar has checked it",
            "kg/m²",
            title="Ice water path",
            standard_name="atmosphere_mass_content_of_cloud_ice",
        )
    )
    good_to_pressure: PerFov = declare(
        Column(
            "The stated error and the fit are good down to here; the surface pressure if they are good throughout",
            "hPa",
            title="Pressure down to which the sounding is good",
        )
    )
    tropopause_pressure: PerFov = declare(
        Column(
            "Tropopause, by the WMO's lapse-rate definition",
            "hPa",
            title="Tropopause pressure",
            standard_name="tropopause_air_pressure",
        )
    )
    tropopause_temperature: PerFov = declare(
        Column(
            "Temperature at the tropopause",
            "K",
            title="Tropopause temperature",
            standard_name="tropopause_air_temperature",
        )
    )
    wind_speed: PerFov = declare(
        Column("Wind at 10 m, over open water", "m/s", title="Wind speed over open water", standard_name="wind_speed")
    )
    surface_emissivity: NDArray = declare(  # (fov, node)
        Column(
            "Emissivity of land or ice at 23.8, 50.3, 89 and 160 GHz, and 10 and 4 micrometres",
            "0 to 1",
            shape=Shape.ARRAY,
            packing=Packing(0.001),
        )
    )
    air_mass: PerFov = declare(_coded("Air mass, by the temperature from 400 to 100 hPa", AirMass))


@dataclass(kw_only=True, eq=False, repr=False)
class Clouds(Flagged):
    """The cloud that the infrared saw."""

    cloud_fraction: PerFov = declare(
        Column(
            "Effective amount of grey cloud; NULL without infrared",
            "0 to 1",
            title="Effective cloud amount",
            standard_name="cloud_area_fraction",
            bufr=Bufr(20010, "cloudCoverTotal", factor=100),
        )
    )
    cloud_top_pressure: PerFov = declare(
        Column(
            "Pressure at the cloud top; NULL if clear",
            "hPa",
            title="Cloud-top pressure",
            standard_name="air_pressure_at_cloud_top",
            bufr=Bufr(20016, "pressureAtTopOfCloud", factor=100),
        )
    )
    cloud_top_temperature: PerFov = declare(
        Column(
            "Temperature at the cloud top; NULL if clear",
            "K",
            title="Cloud-top temperature",
            standard_name="air_temperature_at_cloud_top",
        )
    )
    cloud_phase: PerFov = declare(_coded("Phase of the cloud", CloudPhase))
    cloudiness: PerFov = declare(
        Column("1 clear, 2 nearly clear, 3 partly cloudy, 4 overcast", "class", Storage.SMALLINT, missing=0)
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Fit(Flagged):
    """How the retrieval went. A rejected sounding keeps these."""

    method: PerFov = declare(_coded("How it was retrieved", Method))
    residual: PerChannel = declare(
        Column(
            "Observed less calculated at the solution, in the order of brightness_temperature; NULL if unused",
            "K",
            shape=Shape.ARRAY,
            packing=Packing(0.01),
        )
    )
    cost: PerFov = declare(
        Column("Cost of the solution, per channel used", "1", title="Cost of the solution per channel")
    )
    iterations: PerFov = declare(Column("Evaluations of the forward model", "count", Storage.SMALLINT, missing=0))
    guess_flag: PerFov = declare(
        Column("Verdict of the library search: 0 good, 4 and 5 warned, 6 and 7 rejected", "code", Storage.SMALLINT)
    )
    guess_indicators: NDArray = declare(  # (fov, 4)
        Column(
            "Expected errors of the regression: skin, surface air and dew-point temperature, and ozone",
            "K, K, K and %",
            shape=Shape.ARRAY,
            packing=Packing(0.01),
        )
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Information(Flagged):
    """What the radiances added to the prior."""

    degrees_of_freedom: PerFov = declare(
        Column("Degrees of freedom for signal, of the whole state", "1", title="Degrees of freedom for signal")
    )
    temperature_degrees_of_freedom: PerFov = declare(Column("Degrees of freedom for signal, of temperature", "1"))
    humidity_degrees_of_freedom: PerFov = declare(Column("Degrees of freedom for signal, of humidity", "1"))
    error_diagonal: NDArray = declare(  # (fov, element)
        Column(
            "Diagonal of the inverse covariance: temperature, ln q from 300 hPa down, skin and surface pressure",
            "1/unit²",
            shape=Shape.ARRAY,
        )
    )
    wavelet_positions: NDArray = declare(  # (fov, coefficient)
        Column(
            "Places of the wavelet coefficients; see l2db.restore_error_matrix in Python",
            "index",
            Storage.INTEGER,
            Shape.RAGGED,
        )
    )
    wavelet_coefficients: NDArray = declare(  # (fov, coefficient)
        Column("Wavelet coefficients of the correlations of the inverse covariance", "1", shape=Shape.RAGGED)
    )
    temperature_kernel: NDArray = declare(  # (fov, level, level)
        Column("Averaging kernel of temperature, by retrieved and true level", "K/K", shape=Shape.ARRAY)
    )
    humidity_kernel: NDArray = declare(  # (fov, level, level)
        Column("Averaging kernel of ln q, by retrieved and true level", "1", shape=Shape.ARRAY)
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Retrieved(Information, Fit, Clouds, Air):
    """All the columns that the inversion gives."""

    @classmethod
    def blank(cls, count: int) -> Self:
        return cls(flags=no_flags(count), reasons=np.zeros(count, np.int64))

    def discard(self, rows: NDArray) -> None:
        """Keep only the flags and the fit of those rows."""
        replace(self, **dict.fromkeys(columns_of(Fit), ABSENT)).clear(rows)


@dataclass(kw_only=True, eq=False, repr=False)
class Soundings(Derived, Retrieved, Observed):
    """Whole rows. The archive fills the derived columns, and those from `platform` on."""

    quality: PerFov = declare(Column("Summary of the reasons", "name", Storage.SMALLINT, required=True, codes=Quality))
    platform: PerFov = declare(Column("Satellite, such as Metop-B", "name", Storage.TEXT, required=True))
    grid: PerFov = declare(
        Column("Instrument on whose FOVs the retrieval was made", "name", Storage.TEXT, required=True)
    )
    instruments: PerFov = declare(
        Column("Whose channels the arrays hold, in order, separated by spaces", "names", Storage.TEXT, required=True)
    )
    location: NDArray = declare(  # (fov, 2): longitude and latitude
        Column("Centre of the footprint", "WGS 84 point, degrees", Storage.POINT, required=True)
    )
    pressure: PerLevel = declare(
        Column(
            "Pressure of the levels",
            "hPa",
            storage=None,
            shape=Shape.PROFILE,
            sql="(SELECT pressure FROM l2db.configurations AS c WHERE c.configuration = s.configuration)",
        )
    )
    reason_bits: PerFov = declare(
        Column("The reasons, numbered as in flag_definitions", "bits", storage=None, sql="s.reasons")
    )
    flag_bits: PerFov = declare(
        Column("Flags 0 to 62, numbered as in flag_definitions", "bits", storage=None, sql="s.flags")
    )
    more_flag_bits: PerFov = declare(
        Column(
            "Flags from 64 on, each at its number less 64",
            "bits",
            Storage.BIGINT,
            missing=0,
            sql="coalesce(s.more_flag_bits, 0)",
        )
    )
    configuration: PerFov = declare(Column("Key into l2db.configurations", "digest", Storage.BIGINT, required=True))
    revision: PerFov = declare(
        Column("Rises whenever a sounding is written or upgraded", "number", Storage.BIGINT, required=True)
    )


COLUMNS = columns_of(Soundings)
PACKINGS = {name: column.packing for name, column in COLUMNS.items() if column.packing}
