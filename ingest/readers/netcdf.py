"""CF netCDF, classic or 4: forecasts on pressure or hybrid levels, and imager scene analyses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.auxiliary import ForecastField, ImagerScene
from l2db.ingest.catalogue import platform_named
from l2db.ingest.errors import L2dbError, UnreadableError
from l2db.ingest.readers.grib import MOST_POINTS, STANDARD_GRAVITY, regular_field
from l2db.ingest.source import Source
from l2db.ingest.times import SECOND

# Each variable's CF standard name, then the names that it goes by in files that have none.
NAMES = {
    "temperature": ("air_temperature", "t", "ta", "temperature"),
    "specific_humidity": ("specific_humidity", "q", "hus"),
    "relative_humidity": ("relative_humidity", "r", "hur"),
    "surface_pressure": ("surface_air_pressure", "sp", "ps", "surface_pressure"),
    "skin_temperature": ("surface_temperature", "skt", "ts", "skin_temperature"),
    "elevation": ("surface_altitude", "orog", "surface_geopotential"),
    "wind_u": ("u10", "uas"),
    "wind_v": ("v10", "vas"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
    "cloud_flag": ("cloud_binary_mask", "cloud_flag", "cloud_mask", "cma"),
    "cloud_top": ("air_temperature_at_cloud_top", "cloud_top_temperature", "ctth_tempe"),
    "time": ("valid_time", "time"),
    "reference": ("forecast_reference_time",),
}
UPPER_AIR = ("temperature", "specific_humidity", "relative_humidity")
SURFACE = ("surface_pressure", "skin_temperature", "elevation", "wind_u", "wind_v")
PRESSURE_UNITS = {"Pa": 0.01, "hPa": 1.0, "mbar": 1.0, "millibar": 1.0, "millibars": 1.0, "mb": 1.0}
FACTORS = PRESSURE_UNITS | {
    "g kg-1": 1e-3,
    "g/kg": 1e-3,
    "m2 s-2": 1 / STANDARD_GRAVITY,
    "m**2 s**-2": 1 / STANDARD_GRAVITY,
}
CELSIUS = ("degC", "Celsius", "degree_Celsius", "degrees_Celsius")
SCENE_PIECE = 20 * SECOND
FINEST_PIXEL = 3.0  # km: finer images are thinned


def is_netcdf(head: bytes) -> bool:
    return head.startswith((b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02"))


def _candidates(dataset: Any, meaning: str) -> list[Any]:
    variables = [dataset[name] for name in dataset.variables]
    return [
        each for name in NAMES[meaning] for each in variables if name in (each.attrs.get("standard_name"), each.name)
    ]


def _find(dataset: Any, meaning: str) -> Any:
    if found := _candidates(dataset, meaning):
        return found[0]
    raise UnreadableError(f"netCDF that is neither a forecast nor a scene analysis: it has no {NAMES[meaning][0]}")


def _values(variable: Any) -> NDArray:
    if variable.size > MOST_POINTS:
        raise UnreadableError(f"{variable.name} has more than {MOST_POINTS} values at one time and level")
    units = variable.attrs.get("units", "")
    return np.asarray(variable, float) * FACTORS.get(units, 1.0) + 273.15 * (units in CELSIUS)


def _times(variable: Any) -> NDArray:
    if variable.dtype.kind != "M":
        raise UnreadableError(f"{variable.name} has no units such as 'hours since 2020-01-01'")
    return np.asarray(variable, "M8[us]").astype(np.int64)


def _levels(dataset: Any, variable: Any) -> tuple[str, NDArray, NDArray] | None:
    """The vertical dimension, and each level's pressure as a constant and a share of surface pressure."""
    for dimension in variable.dims:
        axis = dataset[dimension]
        words = axis.attrs.get("formula_terms", "").replace(":", " ").split()
        terms = {
            term: dataset[name]
            for term, name in zip(words[::2], words[1::2], strict=False)
            if name in dataset.variables
        }
        if "b" in terms and ("ap" in terms or {"a", "p0"} <= terms.keys()):
            constant = _values(terms["ap"]) if "ap" in terms else _values(terms["a"]) * _values(terms["p0"])
            return dimension, constant, _values(terms["b"])
        if axis.attrs.get("units") in PRESSURE_UNITS:
            return dimension, _values(axis), np.zeros(axis.size)
    return None


def _forecast(dataset: Any) -> Iterator[ForecastField]:
    if not any(_levels(dataset, each) for each in _candidates(dataset, "temperature")):
        raise UnreadableError(
            "netCDF with neither air_temperature on pressure or hybrid levels nor a cloud_binary_mask"
        )
    latitude, longitude, time = (_find(dataset, meaning) for meaning in ("latitude", "longitude", "time"))
    if latitude.ndim != 1 or latitude.dims == longitude.dims or time.ndim > 1:
        raise UnreadableError("the forecast grid is not regular in latitude and longitude")
    references = _candidates(dataset, "reference")
    valid = np.atleast_1d(_times(time))
    reference = np.broadcast_to(_times(references[0]) if references else valid.min(), valid.shape)
    for meaning in (*UPPER_AIR, *SURFACE):
        fitting = [
            each for each in _candidates(dataset, meaning) if (_levels(dataset, each) is None) == (meaning in SURFACE)
        ]
        for variable in fitting[:1]:
            dimension, constant, share = _levels(dataset, variable) or ("", np.zeros(1), np.ones(1))
            fraction = meaning == "relative_humidity" and variable.attrs.get("units") == "1"
            for step, level in np.ndindex(len(valid), len(constant)):
                chosen = dict.fromkeys(set(variable.dims) - {*latitude.dims, *longitude.dims}, 0)
                chosen |= {
                    name: index
                    for name, index in ((dimension, level), *((each, step) for each in time.dims))
                    if name in chosen
                }
                values = _values(variable.isel(chosen).transpose(*latitude.dims, *longitude.dims)) * (
                    100 if fraction else 1
                )
                field = regular_field(np.asarray(latitude), np.asarray(longitude), values)
                yield ForecastField(
                    int(reference[step]), int(valid[step]), meaning, float(constant[level]), float(share[level]), *field
                )


def _scene(dataset: Any) -> Iterator[ImagerScene]:
    flag = _find(dataset, "cloud_flag").squeeze()
    place = [
        _find(dataset, meaning).squeeze().broadcast_like(flag).transpose(*flag.dims)
        for meaning in ("latitude", "longitude")
    ]
    centre = tuple(slice(size // 2, size // 2 + 2) for size in flag.shape)
    ends = sphere.unit_vectors(*(np.asarray(each[centre]).ravel()[[0, -1]] for each in place))
    spacing = np.nan_to_num(np.linalg.norm(ends[0] - ends[1]) * sphere.EARTH_RADIUS / np.sqrt(2), nan=FINEST_PIXEL)
    thinned = dict.fromkeys(
        flag.dims, slice(None, None, int(np.clip(FINEST_PIXEL / max(spacing, 0.1), 1, 4)) if flag.ndim > 1 else 1)
    )

    def by_pixel(variable: Any) -> Any:
        return (
            variable.squeeze()
            .isel(thinned, missing_dims="ignore")
            .broadcast_like(flag.isel(thinned))
            .transpose(*flag.dims)
        )

    rows = [_values(by_pixel(_find(dataset, meaning))).ravel() for meaning in ("latitude", "longitude", "cloud_flag")]
    for meaning in ("cloud_top", "skin_temperature"):
        found = _candidates(dataset, meaning)
        rows.append(_values(by_pixel(found[0])).ravel() if found else np.full(len(rows[0]), np.nan))
    pixels, time = np.array(rows, np.float32), _times(by_pixel(_find(dataset, "time"))).ravel()
    pixels[3:][(pixels[3:] < 150) | (pixels[3:] > 360)] = np.nan
    usable = (np.abs(pixels[0]) <= 90) & np.isfinite(pixels[1]) & np.isin(pixels[2], (0, 1)) & (time > 0)
    try:
        platform = platform_named(str(dataset.attrs["platform"])).name if "platform" in dataset.attrs else None
    except L2dbError as error:
        raise UnreadableError(str(error)) from error
    for piece in np.unique(time[usable] // SCENE_PIECE):
        yield ImagerScene(platform, int(piece * SCENE_PIECE), pixels[:, usable & (time // SCENE_PIECE == piece)])


def read_netcdf(source: Source) -> Iterator[ForecastField | ImagerScene]:
    import xarray

    engine = "scipy" if source.peek(3) == b"CDF" else "h5netcdf"
    source.offset = source.size
    if not source.may_decode():
        raise UnreadableError("the netCDF file crashes the decoder")
    source.file.seek(0)
    options = {"phony_dims": "access"} if engine == "h5netcdf" else {}
    with xarray.open_dataset(source.file, engine=engine, cache=False, decode_timedelta=False, **options) as dataset:
        yield from _scene(dataset) if _candidates(dataset, "cloud_flag") else _forecast(dataset)
