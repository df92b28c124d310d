"""Simulated passes of AWS, and netCDF files of them. Satpy must read from each file what l2db's reader does."""

import dask
import netCDF4
import numpy as np
from satpy.readers.mwr_l1b import AWS_EPS_Sterna_MWR_L1BFile
from satpy.readers.mwr_l1c import AWS_MWR_L1CFile

from l2db.ingest import sphere
from l2db.ingest.catalogue import platform_named
from l2db.ingest.catalogue.newer_instruments import MWR
from l2db.ingest.observations import Observations
from l2db.ingest.readers.mwr import read_mwr
from l2db.ingest.source import ReadOptions, Source
from l2db.simulation.mwr_netcdf import write_mwr
from l2db.simulation.orbit import blank_pass, nadir
from support.passes import at

AWS = platform_named("AWS")
_WINDOWS = at("2025-03-20") + 300_000_000 * np.arange(288)
EDGE = int(_WINDOWS[(nadir(AWS, _WINDOWS) @ sphere.unit_vectors(-15.0, -125.0)).argmax()])  # of a window, over open sea
HORN_OF = np.array(MWR.channel_horns)
# By field: Satpy's name for it, and the file's in ESA's flavour and in EPS-Sterna's.
NAMES = {
    "latitude": ("latitude", "aws_lat", "latitude"),
    "longitude": ("longitude", "aws_lon", "longitude"),
    **{
        field: (name, f"aws_{name}_angle", f"{name}_angle")
        for field, name in (
            ("zenith_angle", "satellite_zenith"),
            ("azimuth_angle", "satellite_azimuth"),
            ("solar_zenith_angle", "solar_zenith"),
            ("solar_azimuth_angle", "solar_azimuth"),
        )
    },
}


def pass_over(scene, seconds, start=EDGE):
    """Each horn sees `scene(places)`, in K by unit vector, with a little noise so that no value seems stuck."""
    swath = blank_pass(AWS, MWR, start, seconds)
    for number, horn in enumerate(swath.by_horn()):
        seen = scene(sphere.unit_vectors(horn.latitude, horn.longitude))
        swath.brightness_temperature[..., number == HORN_OF] = seen[..., None]
    swath.brightness_temperature += np.random.default_rng(0).normal(0, 0.05, swath.brightness_temperature.shape)
    return swath


def ripples(places):
    return 250 + 10 * np.sin(40 * places).sum(axis=-1)


def _copy(source, target, sterna, level_1c, without):
    target.setncatts({name: source.getncattr(name) for name in source.ncattrs() if name not in without})
    renamed = {"n_geo_groups": "n_feedhorns", "aws_lat": "latitude", "aws_lon": "longitude"} if sterna else {}
    for name, dimension in source.dimensions.items():
        target.createDimension(renamed.get(name, name), len(dimension))
    for name, variable in source.variables.items():
        if name in without:
            continue
        variable.set_auto_maskandscale(False)
        values, dimensions = variable[...], variable.dimensions
        if level_1c and "n_geo_groups" in dimensions:
            values, dimensions = values[..., 0], dimensions[:-1]
        new_name = renamed.get(name, name.removeprefix("aws_")) if sterna else name
        copy = target.createVariable(new_name, variable.dtype, [renamed.get(each, each) for each in dimensions])
        copy[...] = values
        copy.setncatts(variable.__dict__)
    for name, group in source.groups.items():
        _copy(group, target.createGroup(name), sterna, level_1c, without)


def write_unchecked(path, swath, sterna=False, level_1c=False, without=(), change=None):
    """`without` names variables and attributes, and `change` is given the open file."""
    write_mwr(plain := path.with_suffix(".plain"), swath)
    with netCDF4.Dataset(plain) as source, netCDF4.Dataset(path, "w") as target:
        _copy(source, target, sterna, level_1c, without)
        target.set_auto_maskandscale(False)
        if change:
            change(target)
    plain.unlink()
    return path


def assert_satpy_agrees(path, sterna=False, level_1c=False, without=()):
    with path.open("rb") as file:
        ours = Observations.joined([it for it in read_mwr(Source(file, ReadOptions())) if isinstance(it, Observations)])
    handler = (AWS_MWR_L1CFile if level_1c else AWS_EPS_Sterna_MWR_L1BFile)(
        str(path), {"platform_name": "AWS1"}, {"feed_horn_group_name": "n_feedhorns" if sterna else "n_geo_groups"}
    )
    key = f"data/calibration/{'' if sterna else 'aws_'}toa_brightness_temperature"
    pairs = [
        (ours.brightness_temperature[:, index], handler.get_dataset({"name": str(number)}, {"file_key": key}))
        for index, number in enumerate(MWR.channel_numbers)
    ]
    for number, horn in enumerate([ours] if level_1c else ours.by_horn(), 1):
        for field, (name, esa, of_sterna) in NAMES.items():
            if esa not in without:
                suffix = "" if field == name else "_angle" if level_1c else f"_horn{number}"
                wanted = {"name": name + suffix, "horn": type("Horn", (), {"name": str(number)})}
                theirs = handler.get_dataset(wanted, {"file_key": f"data/navigation/{of_sterna if sterna else esa}"})
                values = getattr(horn, field)
                pairs.append((np.where(values > 180, values - 360, values) if field == "longitude" else values, theirs))
    for (values, _), theirs in zip(
        pairs, dask.compute(*(each.data for _, each in pairs), scheduler="sync"), strict=True
    ):
        np.testing.assert_allclose(values, theirs.ravel(), rtol=1e-7, atol=1e-9)


def write(path, swath, change=None, **flavour):
    assert_satpy_agrees(write_unchecked(path, swath, change=change, **flavour), **flavour)
    return path
