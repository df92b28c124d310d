"""The Jacobians of the brightness temperatures that `transfer` has just computed, by sweeping up the layers."""

from typing import NamedTuple

import numpy as np

from l2db.retrieval.forward import layout
from l2db.retrieval.forward.absorption import liquid_absorption, slopes_of_air, slopes_of_ozone, slopes_of_water
from l2db.retrieval.forward.layout import (
    HUMIDITY,
    LIQUID,
    OPAQUE,
    OZONE,
    TEMPERATURE,
    Radiances,
    Scene,
    Scratch,
    Slopes,
    Spectroscopy,
)
from l2db.retrieval.forward.scattering import scattering_adjoint
from l2db.retrieval.forward.transfer import Geometry, band_of, boundaries, geometry_of, planck_slope
from l2db.retrieval.kernels.jit import inlined, linked
from l2db.retrieval.kernels.lanes import WIDTH, Lanes, item, load, maximum, splat, store, total, where_positive
from l2db.retrieval.kernels.signatures import Floats3D


class _Signals(NamedTuple):
    """What the layers act on, in the part of the beam that has no precipitation."""

    kelvin: Lanes  # for each unit of radiance
    amount: Lanes  # of cloud
    from_surface: Lanes  # the radiance from it that reaches space, times the number of its crossings
    reflected: Lanes  # the share of the downwelling at the surface that reaches space
    from_cloud: Lanes


@inlined
def _undo_sweep(geometry: Geometry, signals: _Signals, sweep: Floats3D, by_layer: Floats3D) -> None:
    """The derivatives by each layer's depth and by its source."""
    from_below, reflected, seen = signals.from_surface, signals.reflected, 1.0 - signals.amount
    bottom = load(sweep, (geometry.last + 1, layout.TO_SPACE))
    for layer in range(geometry.last, -1, -1):
        transmittance, source = load(sweep, (layer, layout.TRANSMITTANCE)), load(sweep, (layer, layout.SOURCE))
        top, from_above = load(sweep, (layer, layout.TO_SPACE)), load(sweep, (layer, layout.FROM_ABOVE))
        if layer == geometry.cloud:
            seen = 1.0 - signals.amount * (1.0 - geometry.cloud_weight)
            from_below += signals.from_cloud * geometry.cloud_weight * bottom
        by_depth = seen * source * bottom - from_below + reflected * (source - from_above) * transmittance
        store(by_layer, (layer, layout.OF_DEPTH), signals.kelvin * by_depth)
        store(by_layer, (layer, layout.OF_SOURCE), signals.kelvin * (seen * top + reflected) * (1.0 - transmittance))
        from_below += seen * source * top * (1.0 - transmittance)
        if layer == geometry.cloud:
            seen = splat(1.0)
            from_below += signals.from_cloud * (1.0 - geometry.cloud_weight) * top
        reflected, bottom = maximum(reflected * transmittance, OPAQUE), top


@linked
def _undo_absorption(
    model: Spectroscopy, scene: Scene, geometry: Geometry, start: int, scratch: Scratch, jacobian: Floats3D
) -> Lanes:
    """The derivatives by the profiles. Returns that by how far down the last layer ends, in ln p."""
    block, layers, by_layer = start // WIDTH, scratch.layers, scratch.by_layer
    coefficients, sweep, has_ozone = model.coefficients[block], scratch.sweep[block], model.has_ozone[block]
    band, secant = band_of(model, start), load(scene.by_channel, (layout.CHANNEL_SECANT, start))
    path = secant / scene.scalars[layout.SECANT]
    scale, reach, profile = path * geometry.surface_share, np.float32(0.5 * geometry.surface_weight), scene.profile
    first_wet = geometry.first_wet if total(1.0 - load(model.infrared, start)) > 0 else len(model.pressure)
    for level in range(geometry.last + 1, len(model.pressure)):
        for plane in range(LIQUID + 1):
            store(jacobian, (plane, level, start), 0.0)
    air = water = ozone = by_weight = splat(0.0)  # the first three: what the layer beneath gives to its upper level
    under_air = under_water = under_ozone = splat(0.0)  # what the overlying amounts do to all layers beneath
    for layer in range(geometry.last, -1, -1):
        by_gas = where_positive(
            load(sweep, (layer, layout.GAS_DEPTH)), load(by_layer, (layer, layout.OF_DEPTH)) * scale
        )
        weight, scale = item(model.overlying_weight, layer), path
        by_temperature, by_air_above = slopes_of_air(coefficients, layer, layers.predictors, layer)
        warming, by_amount, by_above = slopes_of_water(coefficients, layer, layers.predictors, layer)
        by_temperature += warming
        under_water += by_gas * by_above * item(layers.per_overlying, (HUMIDITY, layer))
        by_water, by_ozone = by_gas * by_amount * item(layers.per_mean, (HUMIDITY, layer)), splat(0.0)
        if has_ozone:
            warming, by_amount, by_above = slopes_of_ozone(coefficients, layer, layers.predictors, layer)
            by_temperature += warming
            under_ozone += by_gas * by_above * item(layers.per_overlying, (OZONE, layer))
            by_ozone = by_gas * by_amount * item(layers.per_mean, (OZONE, layer))
        under_air += by_gas * by_air_above * item(layers.per_overlying, (TEMPERATURE, layer))
        by_temperature = by_gas * by_temperature * item(layers.per_mean, (TEMPERATURE, layer)) + under_air * weight
        slope = planck_slope(band, splat(item(layers.mean, (TEMPERATURE, layer))), load(sweep, (layer, layout.SOURCE)))
        by_temperature += load(by_layer, (layer, layout.OF_SOURCE)) * slope
        by_liquid = splat(0.0)
        if layer >= first_wet:
            absorption, warming = liquid_absorption(model.liquid, start, item(layers.mean, (TEMPERATURE, layer)))
            by_depth = load(by_layer, (layer, layout.OF_DEPTH)) * secant
            by_liquid = by_depth * absorption
            by_temperature += by_depth * warming * item(profile, (LIQUID, layer))
        store(jacobian, (LIQUID, layer, start), by_liquid)

        # From the layer's means to its two levels; for an amount, to their logarithms.
        by_water, by_ozone, below = by_water + under_water * weight, by_ozone + under_ozone * weight, layer + 1
        if layer == geometry.last:
            by_weight = by_temperature * (profile[TEMPERATURE, below] - profile[TEMPERATURE, layer])
            by_weight += by_water * (profile[HUMIDITY, below] - profile[HUMIDITY, layer])
            by_weight += by_ozone * (profile[OZONE, below] - profile[OZONE, layer])
        store(jacobian, (TEMPERATURE, below, start), air + by_temperature * reach)
        store(jacobian, (HUMIDITY, below, start), (water + by_water * reach) * item(profile, (HUMIDITY, below)))
        store(jacobian, (OZONE, below, start), (ozone + by_ozone * reach) * item(profile, (OZONE, below)))
        upper, reach = np.float32(1.0) - reach, np.float32(0.5)
        air, water, ozone = by_temperature * upper, by_water * upper, by_ozone * upper
    store(jacobian, (TEMPERATURE, 0, start), air)
    store(jacobian, (HUMIDITY, 0, start), water * item(profile, (HUMIDITY, 0)))
    store(jacobian, (OZONE, 0, start), ozone * item(profile, (OZONE, 0)))
    return 0.5 * by_weight


@linked
def adjoint(model: Spectroscopy, scene: Scene, scratch: Scratch, out: Radiances, slopes: Slopes) -> int:
    """Returns the index of the lowest layer."""
    scalars, by_layer, log_pressure = scene.scalars, scratch.by_layer, model.log_pressure
    geometry = geometry_of(model.pressure, log_pressure, scalars)
    last, cloud, reflectance = geometry.last, geometry.cloud, scalars[layout.SUN_REFLECTANCE]
    for start in range(0, model.channels, WIDTH):
        sweep, band = scratch.sweep[start // WIDTH], band_of(model, start)
        ends, kelvin = boundaries(model, scene, geometry, start, sweep), load(out.kelvin_per_radiance, start)
        to_surface, downwelling = load(sweep, (last + 1, layout.TO_SPACE)), load(sweep, (last + 1, layout.FROM_ABOVE))
        fill, gap = load(scene.by_channel, (layout.FILL, start)), 1.0 - ends.amount
        sunlit = ends.passes * reflectance
        signals = _Signals(
            kelvin * (1.0 - fill),
            ends.amount,
            gap * (ends.surface + to_surface * ends.non_specular * downwelling + sunlit * ends.sun_off_surface),
            gap * to_surface * ends.reflectivity,
            ends.amount * (ends.cloud_source + sunlit * ends.sun_off_cloud / ends.to_cloud),
        )
        _undo_sweep(geometry, signals, sweep, by_layer)
        by_skin = by_emissivity = by_reflectivity = by_non_specular = splat(0.0)
        if total(fill) > 0:
            rows = scratch.scattering[start // WIDTH]
            by_skin, by_emissivity, by_reflectivity, by_non_specular = scattering_adjoint(
                scene, last, start, ends.skin_source, kelvin * fill, sweep, rows, slopes.precipitation
            )
            for layer in range(last + 1):
                store(
                    by_layer,
                    (layer, layout.OF_DEPTH),
                    load(by_layer, (layer, layout.OF_DEPTH)) + load(rows, (layer, layout.BY_DEPTH)),
                )
                store(
                    by_layer,
                    (layer, layout.OF_SOURCE),
                    load(by_layer, (layer, layout.OF_SOURCE)) + load(rows, (layer, layout.BY_SOURCE)),
                )
        by_weight = _undo_absorption(model, scene, geometry, start, scratch, slopes.profile)

        cloud_slope = planck_slope(band, splat(ends.cloud_top), ends.cloud_source)
        by_cloud_top = kelvin * ends.amount * cloud_slope * ends.to_cloud
        for level, weight in ((cloud, 1.0 - geometry.cloud_reach), (cloud + 1, geometry.cloud_reach)):
            here = (TEMPERATURE, level, start)
            store(slopes.profile, here, load(slopes.profile, here) + weight * by_cloud_top)
        thinning = load(sweep, (cloud + 1, layout.TO_SPACE)) - load(sweep, (cloud, layout.TO_SPACE))
        uncovered = (signals.from_cloud - ends.amount * load(sweep, (cloud, layout.SOURCE))) * thinning
        lapse = scene.profile[TEMPERATURE, cloud + 1] - scene.profile[TEMPERATURE, cloud]
        by_log_cloud = kelvin * uncovered / geometry.cloud_thickness
        by_log_cloud += by_cloud_top * (lapse / (log_pressure[cloud + 1] - log_pressure[cloud]))
        by_share = load(by_layer, (last, layout.OF_DEPTH)) * load(sweep, (last, layout.GAS_DEPTH))
        by_pressure = by_share / (model.pressure[last + 1] - model.pressure[last])
        by_pressure += by_weight / ((log_pressure[last + 1] - log_pressure[last]) * scalars[layout.SURFACE_PRESSURE])

        ground, emissivity = signals.kelvin * gap * to_surface, load(scene.by_channel, (layout.EMISSIVITY, start))
        skin_slope = planck_slope(band, splat(scalars[layout.SKIN]), ends.skin_source)
        sunlight = gap * ends.sun_off_surface + ends.amount * ends.sun_off_cloud
        store(slopes.scalar, (layout.SKIN, start), (ground * emissivity + by_skin) * skin_slope)
        store(slopes.scalar, (layout.SURFACE_PRESSURE, start), by_pressure)
        by_amount = kelvin * load(model.infrared, start) * (ends.overcast - ends.clear)
        store(slopes.scalar, (layout.CLOUD_AMOUNT, start), by_amount)
        store(slopes.scalar, (layout.CLOUD_PRESSURE, start), by_log_cloud / scalars[layout.CLOUD_PRESSURE])
        store(slopes.scalar, (layout.SUN_REFLECTANCE, start), kelvin * sunlight)
        store(slopes.surface, (layout.EMISSIVITY, start), ground * ends.skin_source + by_emissivity)
        store(slopes.surface, (layout.REFLECTIVITY, start), ground * downwelling + by_reflectivity)
        store(slopes.surface, (layout.NON_SPECULAR, start), ground * downwelling * to_surface + by_non_specular)
        store(slopes.surface, (layout.FILL, start), kelvin * load(out.contrast, start))
    return last
