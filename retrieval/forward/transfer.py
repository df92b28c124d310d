"""Radiative transfer for one scene, 16 channels at a time (ATOVS specification, Eq. 63-70).

    R = sum over layers of  seen * B * (transmittance at its top - at its bottom)
        + N * B(cloud) * transmittance to the cloud
        + (1 - N) * transmittance to the surface * (emissivity * B(skin) + reflectivity * downwelling)
        + reflected sunlight

N is the amount of a grey cloud that only the infrared sees, and `seen` is the share of a layer that it does not hide.
In the microwave, precipitation fills a share of the beam, and that share has the radiance that `scattering` gives.
"""

import math
from typing import NamedTuple

import numpy as np

from l2db.retrieval.forward import layout
from l2db.retrieval.forward.absorption import (
    depth_of_air,
    depth_of_ozone,
    depth_of_water,
    layer_of,
    liquid_absorption,
    prepare_layers,
)
from l2db.retrieval.forward.layout import OPAQUE, Layers, Radiances, Scene, Scratch, Spectroscopy
from l2db.retrieval.forward.scattering import scattered_radiance
from l2db.retrieval.kernels.formulas import exp, expm1, log, log1p
from l2db.retrieval.kernels.jit import inlined, linked
from l2db.retrieval.kernels.lanes import WIDTH, Lanes, item, load, maximum, splat, store, total, where_positive
from l2db.retrieval.kernels.signatures import Doubles, Floats3D, Vector

LOWEST_SUN_COSINE = 0.05
LIQUID_TOP = 250.0  # hPa: no liquid is modelled above
LEAST_RADIANCE = 1e-12


class Geometry(NamedTuple):
    """Where the surface, the cloud top and the top of the liquid cut the layers."""

    last: int
    surface_weight: float  # in ln p, of the way through the last layer
    surface_share: float  # in p
    cloud: int
    cloud_weight: float  # in ln p, of the way through the part of the cloud's layer that is above ground
    cloud_reach: float  # in ln p, of the way to the next level
    cloud_thickness: float  # ln p
    first_wet: int


class Boundaries(NamedTuple):
    """What the cloud top and the surface do to the radiance."""

    amount: Lanes  # of cloud
    to_cloud: Lanes
    cloud_source: Lanes
    cloud_top: np.float32  # K
    skin_source: Lanes
    non_specular: Lanes
    reflectivity: Lanes  # with the non-specular part
    surface: Lanes  # the radiance from it that reaches space
    passes: float  # of sunlight through the air, as multiples of the line of sight
    sun_off_surface: Lanes
    sun_off_cloud: Lanes
    clear: Lanes
    overcast: Lanes


@linked
def geometry_of(pressure: Doubles, log_pressure: Doubles, scalars: Vector) -> Geometry:
    surface_pressure = np.float64(scalars[layout.SURFACE_PRESSURE])
    last, log_surface = layer_of(pressure, surface_pressure), math.log(surface_pressure)
    cloud_pressure = min(scalars[layout.CLOUD_PRESSURE], surface_pressure)
    cloud = layer_of(pressure, cloud_pressure)
    below_top = math.log(cloud_pressure) - log_pressure[cloud]
    thickness = max(min(log_pressure[cloud + 1], log_surface) - log_pressure[cloud], 1e-6)
    return Geometry(
        last,
        (log_surface - log_pressure[last]) / (log_pressure[last + 1] - log_pressure[last]),
        (surface_pressure - pressure[last]) / (pressure[last + 1] - pressure[last]),
        cloud,
        below_top / thickness,
        below_top / (log_pressure[cloud + 1] - log_pressure[cloud]),
        thickness,
        layer_of(pressure, LIQUID_TOP) + 1,
    )


@inlined
def band_of(model: Spectroscopy, start: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(model.planck_temperature, start), load(model.band_offset, start), load(model.band_slope, start)


@inlined
def planck(band: tuple[Lanes, Lanes, Lanes], temperature: Lanes) -> Lanes:
    characteristic, offset, slope = band
    return 1.0 / expm1(characteristic / (offset + slope * temperature))


@inlined
def planck_slope(band: tuple[Lanes, Lanes, Lanes], temperature: Lanes, radiance: Lanes) -> Lanes:
    characteristic, offset, slope = band
    effective = offset + slope * temperature
    return (radiance * radiance + radiance) * (characteristic * slope) / (effective * effective)


@linked
def _sweep_down(
    model: Spectroscopy, scene: Scene, geometry: Geometry, start: int, layers: Layers, sweep: Floats3D
) -> None:
    """Each layer's transmittance and source; the air's emission to space, and what reaches the ground."""
    block = start // WIDTH
    coefficients, has_ozone = model.coefficients[block], model.has_ozone[block]
    band, secant = band_of(model, start), load(scene.by_channel, (layout.CHANNEL_SECANT, start))
    # A channel mapped from another instrument was seen at a slightly different angle.
    path = secant / scene.scalars[layout.SECANT]
    first_wet = geometry.first_wet if total(1.0 - load(model.infrared, start)) > 0 else len(model.pressure)
    to_space, upwelling, downwelling = splat(1.0), splat(0.0), load(model.cosmic, start)
    store(sweep, (0, layout.TO_SPACE), to_space)
    store(sweep, (0, layout.UPWELLING), upwelling)
    store(sweep, (0, layout.FROM_ABOVE), downwelling)
    for layer in range(geometry.last + 1):
        (depth,) = depth_of_air(coefficients, layer, layers.predictors, layer)
        depth += depth_of_water(coefficients, layer, layers.predictors, layer)[0]
        if has_ozone:
            depth += depth_of_ozone(coefficients, layer, layers.predictors, layer)[0]
        depth = maximum(depth, 0.0) * path
        store(sweep, (layer, layout.GAS_DEPTH), depth)
        if layer == geometry.last:
            depth *= geometry.surface_share
        temperature, liquid = (
            item(layers.mean, (layout.TEMPERATURE, layer)),
            item(scene.profile, (layout.LIQUID, layer)),
        )
        if layer >= first_wet and liquid != 0:
            depth += liquid_absorption(model.liquid, start, temperature)[0] * secant * liquid
        transmittance, source = maximum(exp(0.0 - depth), OPAQUE), planck(band, splat(temperature))
        store(sweep, (layer, layout.DEPTH), depth)
        store(sweep, (layer, layout.TRANSMITTANCE), transmittance)
        store(sweep, (layer, layout.SOURCE), source)

        emitted = source * (1.0 - transmittance)
        upwelling += emitted * to_space
        downwelling = downwelling * transmittance + emitted
        to_space = maximum(to_space * transmittance, OPAQUE)
        store(sweep, (layer + 1, layout.TO_SPACE), to_space)
        store(sweep, (layer + 1, layout.UPWELLING), upwelling)
        store(sweep, (layer + 1, layout.FROM_ABOVE), downwelling)


@inlined
def _at_cloud_top(sweep: Floats3D, geometry: Geometry, row: int) -> Lanes:
    above = load(sweep, (geometry.cloud, row))
    return above + geometry.cloud_weight * (load(sweep, (geometry.cloud + 1, row)) - above)


@inlined
def boundaries(model: Spectroscopy, scene: Scene, geometry: Geometry, start: int, sweep: Floats3D) -> Boundaries:
    scalars, band, ground = scene.scalars, band_of(model, start), geometry.last + 1
    above, below = (
        scene.profile[layout.TEMPERATURE, geometry.cloud],
        scene.profile[layout.TEMPERATURE, geometry.cloud + 1],
    )
    cloud_top = np.float32(above + geometry.cloud_reach * (below - above))
    to_cloud, cloud_source = _at_cloud_top(sweep, geometry, layout.TO_SPACE), planck(band, splat(cloud_top))

    to_surface, skin_source = load(sweep, (ground, layout.TO_SPACE)), planck(band, splat(scalars[layout.SKIN]))
    non_specular = load(scene.by_channel, (layout.NON_SPECULAR, start)) * to_surface
    reflectivity = load(scene.by_channel, (layout.REFLECTIVITY, start)) + non_specular
    emitted = load(scene.by_channel, (layout.EMISSIVITY, start)) * skin_source
    surface = to_surface * (emitted + reflectivity * load(sweep, (ground, layout.FROM_ABOVE)))

    sun_cosine = max(scalars[layout.SUN_COSINE], 0.0)
    passes = 1.0 + 1.0 / (max(sun_cosine, LOWEST_SUN_COSINE) * scalars[layout.SECANT])
    sunlight, reflectance = load(model.sunlight, start) * sun_cosine, scalars[layout.SUN_REFLECTANCE]
    sun_off_surface = sunlight * maximum(exp(passes * log(to_surface)), OPAQUE)
    sun_off_cloud = sunlight * maximum(exp(passes * log(to_cloud)), OPAQUE)
    return Boundaries(
        load(model.infrared, start) * scalars[layout.CLOUD_AMOUNT],
        to_cloud,
        cloud_source,
        cloud_top,
        skin_source,
        non_specular,
        reflectivity,
        surface,
        passes,
        sun_off_surface,
        sun_off_cloud,
        load(sweep, (ground, layout.UPWELLING)) + surface + reflectance * sun_off_surface,
        _at_cloud_top(sweep, geometry, layout.UPWELLING) + cloud_source * to_cloud + reflectance * sun_off_cloud,
    )


@inlined
def overcast_radiance(sweep: Floats3D, level: int) -> Lanes:
    """With a black cloud at a level that is above ground, after `transfer`."""
    source = 0.5 * (load(sweep, (level - 1, layout.SOURCE)) + load(sweep, (level, layout.SOURCE)))
    return load(sweep, (level, layout.UPWELLING)) + load(sweep, (level, layout.TO_SPACE)) * source


@linked
def transfer(model: Spectroscopy, scene: Scene, scratch: Scratch, out: Radiances) -> None:
    """Brightness temperatures. The scratch keeps what `adjoint` needs."""
    geometry, secant = geometry_of(model.pressure, model.log_pressure, scene.scalars), scene.scalars[layout.SECANT]
    prepare_layers(model, scene.profile, geometry.last, geometry.surface_weight, secant, scratch.layers)
    for start in range(0, model.channels, WIDTH):
        sweep = scratch.sweep[start // WIDTH]
        _sweep_down(model, scene, geometry, start, scratch.layers, sweep)
        ends = boundaries(model, scene, geometry, start, sweep)
        fill, contrast = load(scene.by_channel, (layout.FILL, start)), splat(0.0)
        if total(fill) > 0:
            rows, space = scratch.scattering[start // WIDTH], load(model.cosmic, start)
            scattered = scattered_radiance(scene, geometry.last, start, ends.skin_source, space, sweep, rows)
            contrast = where_positive(fill, scattered - ends.clear)
        radiance = ends.clear + ends.amount * (ends.overcast - ends.clear) + fill * contrast
        store(out.radiance, start, radiance)
        store(out.contrast, start, contrast)

        band, radiance = band_of(model, start), maximum(radiance, LEAST_RADIANCE)
        characteristic, offset, slope = band
        temperature = (characteristic / log1p(1.0 / radiance) - offset) / slope
        store(out.brightness_temperature, start, temperature)
        store(out.kelvin_per_radiance, start, 1.0 / planck_slope(band, temperature, radiance))
