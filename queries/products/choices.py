"""What a product can hold, and the choices that a user has."""

from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, Field

from l2db.retrieval.settings import Section, setting

Format = Literal["bufr", "eps", "netcdf", "l2p"]


class Quantity(NamedTuple):
    units: str
    long_name: str
    standard_name: str = ""
    profile: bool = False

    @property
    def attributes(self) -> dict[str, str]:
        named = {"units": self.units, "long_name": self.long_name, "standard_name": self.standard_name}
        return {key: text for key, text in named.items() if text}


# By their names in `l2db.soundings`.
QUANTITIES = {
    "temperature": Quantity("K", "Air temperature", "air_temperature", True),
    "specific_humidity": Quantity("kg kg-1", "Specific humidity", "specific_humidity", True),
    "temperature_error": Quantity("K", "Error of temperature", "air_temperature standard_error", True),
    "log_humidity_error": Quantity("1", "Error of ln specific humidity", "", True),
    "geopotential_height": Quantity("m", "Geopotential height", "geopotential_height", True),
    "surface_pressure": Quantity("hPa", "Surface pressure", "surface_air_pressure"),
    "skin_temperature": Quantity("K", "Skin temperature", "surface_temperature"),
    "skin_temperature_error": Quantity("K", "Error of skin temperature", "surface_temperature standard_error"),
    "surface_air_temperature": Quantity("K", "Air temperature at the surface"),
    "surface_specific_humidity": Quantity("kg kg-1", "Specific humidity at the surface"),
    "total_precipitable_water": Quantity("kg m-2", "Precipitable water", "atmosphere_mass_content_of_water_vapor"),
    "total_ozone": Quantity("DU", "Total ozone", "atmosphere_mole_content_of_ozone"),
    "cloud_liquid_water": Quantity("kg m-2", "Cloud liquid water", "atmosphere_mass_content_of_cloud_liquid_water"),
    "cloud_fraction": Quantity("1", "Effective cloud amount", "cloud_area_fraction"),
    "cloud_top_pressure": Quantity("hPa", "Cloud-top pressure", "air_pressure_at_cloud_top"),
    "cloud_top_temperature": Quantity("K", "Cloud-top temperature", "air_temperature_at_cloud_top"),
    "tropopause_pressure": Quantity("hPa", "Tropopause pressure", "tropopause_air_pressure"),
    "tropopause_temperature": Quantity("K", "Tropopause temperature", "tropopause_air_temperature"),
    "wind_speed": Quantity("m s-1", "Wind speed over open water", "wind_speed"),
    "elevation": Quantity("m", "Surface elevation", "surface_altitude"),
    "land_fraction": Quantity("1", "Land fraction", "land_area_fraction"),
    "zenith_angle": Quantity("degree", "Satellite zenith angle", "sensor_zenith_angle"),
    "solar_zenith_angle": Quantity("degree", "Solar zenith angle", "solar_zenith_angle"),
    "cost": Quantity("1", "Cost of the solution per channel"),
    "degrees_of_freedom": Quantity("1", "Degrees of freedom for signal"),
}
# What specific humidity can be given as.
CONVERTED = {
    "mixing_ratio": Quantity("kg kg-1", "Mixing ratio", "humidity_mixing_ratio", True),
    "surface_mixing_ratio": Quantity("kg kg-1", "Mixing ratio at the surface"),
    "relative_humidity": Quantity("percent", "Relative humidity over water", "relative_humidity", True),
    "surface_relative_humidity": Quantity("percent", "Relative humidity over water at the surface"),
}


def _parameter(name: str) -> str:
    name = {"humidity": "specific_humidity"}.get(name.lower(), name.lower())
    if name not in QUANTITIES:
        raise ValueError(f"unknown parameter {name!r}: choose from {', '.join(QUANTITIES)}")
    return name


class Cut(Section):
    every_fov: int = setting(1, "Keep scan positions 1, 1 + N and so on", ge=1, le=1000)
    every_line: int = setting(1, "Keep every Mth line", ge=1, le=100_000)
    every_level: int = setting(1, "Keep levels 1, 1 + K and so on, from the top", ge=1, le=1000)
    levels: tuple[Annotated[float, Field(gt=0, le=1100)], ...] = setting(
        (), "Interpolate to these pressures first, hPa", max_length=255
    )
    parameters: tuple[Annotated[str, AfterValidator(_parameter)], ...] = setting((), "Empty: the format's usual ones")
    humidity: Literal["specific", "mixing-ratio", "relative"] = "specific"


class BufrOptions(Section):
    centre: int = setting(65535, "Originating centre, from common code table C-11; 65535 is missing", ge=0, le=65535)
    sub_centre: int = setting(0, "From common code table C-12", ge=0, le=65535)
    heading: str | None = setting(None, 'TTAAii CCCC, such as "IUTX01 EGRR"', pattern=r"^[A-Z]{4}\d\d [A-Z]{4}$")
