"""Radiative transfer through rain and ice, and its adjoint: the two-stream source function of Toon et al. (1989).

Each layer absorbs and emits, and a thin sheet at its bottom scatters. Two diffuse streams are found first, by adding
the layers from the ground up. Their mean, J, is what the sheet scatters into the line of sight:

    I(beyond a layer) = t I + (1 - t) B,   I(beyond a sheet) = u I + (1 - u) J
"""

from l2db.retrieval.forward import layout
from l2db.retrieval.forward.layout import OPAQUE, Scene
from l2db.retrieval.kernels.formulas import exp
from l2db.retrieval.kernels.jit import inlined, linked
from l2db.retrieval.kernels.lanes import Lanes, load, maximum, splat, store
from l2db.retrieval.kernels.signatures import Floats3D

DIFFUSIVITY = 1.73  # the secant of the diffuse streams


@inlined
def _layer(sweep: Floats3D, rows: Floats3D, layer: int) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """B, the diffuse transmittance, the sheet's reflectance, and what all beneath the sheet emits and reflects."""
    return (
        load(sweep, (layer, layout.SOURCE)),
        load(rows, (layer, layout.DIFFUSE_TRANSMITTANCE)),
        load(rows, (layer, layout.SHEET)),
        load(rows, (layer, layout.EMITTED)),
        load(rows, (layer, layout.REFLECTANCE)),
    )


@inlined
def _add_sheet(sheet: Lanes, emitted: Lanes, reflectance: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The sum of the reflections between a sheet and what lies beneath, and what both together emit and reflect."""
    echoes = 1.0 / (1.0 - sheet * reflectance)
    passed = (1.0 - sheet) * echoes
    return echoes, passed * emitted, sheet + passed * (1.0 - sheet) * reflectance


@inlined
def _streams(sweep: Floats3D, rows: Floats3D, layer: int, from_above: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The downward diffuse stream above the sheet and under it, and J."""
    source, diffuse, sheet, emitted, reflectance = _layer(sweep, rows, layer)
    above = source + diffuse * (from_above - source)
    under = (above + sheet * (emitted - above)) / (1.0 - sheet * reflectance)
    return above, under, 0.5 * (above + emitted + reflectance * under)


@inlined
def _add_layers(scene: Scene, last: int, start: int, skin_source: Lanes, sweep: Floats3D, rows: Floats3D) -> None:
    secant = load(scene.by_channel, (layout.CHANNEL_SECANT, start))
    emissivity = load(scene.by_channel, (layout.EMISSIVITY, start))
    emitted, reflectance = emissivity * skin_source, 1.0 - emissivity
    for layer in range(last, -1, -1):
        absorption = secant * load(scene.precipitation, (layout.ABSORPTION, layer, start))
        depth = load(sweep, (layer, layout.DEPTH)) + absorption
        scattering = load(scene.precipitation, (layout.SCATTERING, layer, start))
        diffuse = maximum(exp(-DIFFUSIVITY * depth / secant), OPAQUE)
        sheet = scattering / (scattering + 2.0 / DIFFUSIVITY)
        store(rows, (layer, layout.DIRECT_TRANSMITTANCE), maximum(exp(0.0 - depth), OPAQUE))
        store(rows, (layer, layout.UNSCATTERED), maximum(exp(0.0 - secant * scattering), OPAQUE))
        store(rows, (layer, layout.DIFFUSE_TRANSMITTANCE), diffuse)
        store(rows, (layer, layout.SHEET), sheet)
        store(rows, (layer, layout.EMITTED), emitted)
        store(rows, (layer, layout.REFLECTANCE), reflectance)
        _, emitted, reflectance = _add_sheet(sheet, emitted, reflectance)
        own = load(sweep, (layer, layout.SOURCE)) * (1.0 - diffuse)
        emitted = own * (1.0 + reflectance * diffuse) + diffuse * emitted
        reflectance = maximum(diffuse * diffuse * reflectance, OPAQUE)


@linked
def scattered_radiance(
    scene: Scene, last: int, start: int, skin_source: Lanes, space: Lanes, sweep: Floats3D, rows: Floats3D
) -> Lanes:
    """Of the part of the beam that precipitation fills. `sweep` must hold the layers' depths and sources."""
    _add_layers(scene, last, start, skin_source, sweep, rows)
    by_channel = scene.by_channel
    upwelling, to_space = splat(0.0), splat(1.0)
    direct = diffuse = space
    for layer in range(last + 1):
        store(rows, (layer, layout.DIRECT_TO_SPACE), to_space)
        store(rows, (layer, layout.DIRECT_FROM_ABOVE), direct)
        store(rows, (layer, layout.DIFFUSE_FROM_ABOVE), diffuse)
        t, u = load(rows, (layer, layout.DIRECT_TRANSMITTANCE)), load(rows, (layer, layout.UNSCATTERED))
        _, diffuse, mean = _streams(sweep, rows, layer, diffuse)
        emitted, scattered = load(sweep, (layer, layout.SOURCE)) * (1.0 - t), mean * (1.0 - u)
        upwelling += to_space * (emitted + t * scattered)
        direct = u * (t * direct + emitted) + scattered
        to_space = maximum(to_space * t * u, OPAQUE)
    store(rows, (last + 1, layout.DIRECT_TO_SPACE), to_space)
    store(rows, (last + 1, layout.DIRECT_FROM_ABOVE), direct)
    reflectivity = load(by_channel, (layout.REFLECTIVITY, start))
    reflectivity += load(by_channel, (layout.NON_SPECULAR, start)) * to_space
    return upwelling + to_space * (load(by_channel, (layout.EMISSIVITY, start)) * skin_source + reflectivity * direct)


@inlined
def _undo_line_of_sight(
    last: int, secant: Lanes, weight: Lanes, by_to_space: Lanes, by_direct: Lanes, sweep: Floats3D, rows: Floats3D
) -> None:
    """The adjoint of the loop in `scattered_radiance`."""
    by_diffuse = splat(0.0)
    for layer in range(last, -1, -1):
        source, diffuse, sheet, emitted, reflectance = _layer(sweep, rows, layer)
        t, u = load(rows, (layer, layout.DIRECT_TRANSMITTANCE)), load(rows, (layer, layout.UNSCATTERED))
        to_space = load(rows, (layer, layout.DIRECT_TO_SPACE))
        direct = load(rows, (layer, layout.DIRECT_FROM_ABOVE))
        from_above = load(rows, (layer, layout.DIFFUSE_FROM_ABOVE))
        above, under, mean = _streams(sweep, rows, layer, from_above)

        seen = weight * to_space
        by_mean = (seen * t + by_direct) * (1.0 - u)
        by_u = (by_to_space * to_space - seen * mean) * t + by_direct * (source + t * (direct - source) - mean)
        by_t = (by_to_space * to_space + by_direct * (direct - source)) * u + seen * ((1.0 - u) * mean - source)
        by_source = (seen + by_direct * u) * (1.0 - t)
        by_to_space = by_to_space * t * u + weight * (source * (1.0 - t) + t * (1.0 - u) * mean)
        by_direct = maximum(by_direct * u * t, OPAQUE)

        by_under = (by_diffuse + 0.5 * by_mean * reflectance) / (1.0 - sheet * reflectance)
        by_above = 0.5 * by_mean + by_under * (1.0 - sheet)
        by_emitted = 0.5 * by_mean + by_under * sheet
        by_sheet = by_under * (emitted - above + reflectance * under)
        by_diffuse = maximum(by_above * diffuse, OPAQUE)
        by_depth = by_diffuse * (source - from_above) * DIFFUSIVITY / secant - by_t * t
        by_scattering = by_sheet * (0.5 * DIFFUSIVITY) * (1.0 - sheet) * (1.0 - sheet) - by_u * u * secant
        store(rows, (layer, layout.BY_EMITTED), by_emitted)
        store(rows, (layer, layout.BY_REFLECTANCE), by_emitted * under)
        store(rows, (layer, layout.BY_DEPTH), by_depth)
        store(rows, (layer, layout.BY_SCATTERING), by_scattering)
        store(rows, (layer, layout.BY_SOURCE), by_source + by_above * (1.0 - diffuse))


@inlined
def _undo_adding(
    last: int, start: int, secant: Lanes, sweep: Floats3D, rows: Floats3D, jacobian: Floats3D
) -> tuple[Lanes, Lanes]:
    """The adjoint of `_add_layers`. Returns the derivatives by what the ground emits and reflects."""
    by_emitted = by_reflectance = splat(0.0)
    for layer in range(last + 1):
        source, diffuse, sheet, emitted, reflectance = _layer(sweep, rows, layer)
        echoes, both_emit, both_reflect = _add_sheet(sheet, emitted, reflectance)
        by_source = by_emitted * (1.0 - diffuse) * (1.0 + both_reflect * diffuse)
        by_diffuse = by_emitted * (source * (both_reflect * (1.0 - 2.0 * diffuse) - 1.0) + both_emit)
        by_diffuse += 2.0 * by_reflectance * diffuse * both_reflect
        by_both_emit = by_emitted * diffuse
        by_both_reflect = (by_emitted * source * (1.0 - diffuse) + by_reflectance * diffuse) * diffuse
        passed, lost = (1.0 - sheet) * echoes, 1.0 - reflectance
        by_scattering = (by_both_reflect * lost - by_both_emit * emitted) * lost * passed * passed * (0.5 * DIFFUSIVITY)

        by_depth = load(rows, (layer, layout.BY_DEPTH)) - by_diffuse * diffuse * DIFFUSIVITY / secant
        store(rows, (layer, layout.BY_DEPTH), by_depth)
        store(rows, (layer, layout.BY_SOURCE), load(rows, (layer, layout.BY_SOURCE)) + by_source)
        store(jacobian, (layout.ABSORPTION, layer, start), by_depth * secant)
        by_scattering += load(rows, (layer, layout.BY_SCATTERING))
        store(jacobian, (layout.SCATTERING, layer, start), by_scattering)

        by_emitted = maximum(load(rows, (layer, layout.BY_EMITTED)) + by_both_emit * passed, OPAQUE)
        by_reflectance = by_both_emit * both_emit * sheet * echoes + by_both_reflect * passed * passed
        by_reflectance = maximum(by_reflectance + load(rows, (layer, layout.BY_REFLECTANCE)), OPAQUE)
    return by_emitted, by_reflectance


@linked
def scattering_adjoint(
    scene: Scene,
    last: int,
    start: int,
    skin_source: Lanes,
    weight: Lanes,
    sweep: Floats3D,
    rows: Floats3D,
    jacobian: Floats3D,
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Derivatives of `weight` times the scattered radiance.

    Those by the precipitation go into `jacobian`, and those by each layer's depth and source into the rows.
    Returns those by the skin's source, the emissivity, the reflectivity and its non-specular term.
    """
    by_channel = scene.by_channel
    secant, emissivity = load(by_channel, (layout.CHANNEL_SECANT, start)), load(by_channel, (layout.EMISSIVITY, start))
    to_surface = load(rows, (last + 1, layout.DIRECT_TO_SPACE))
    downwelling = load(rows, (last + 1, layout.DIRECT_FROM_ABOVE))
    non_specular = load(by_channel, (layout.NON_SPECULAR, start)) * to_surface
    reflectivity = load(by_channel, (layout.REFLECTIVITY, start)) + non_specular
    ground = weight * to_surface
    by_to_surface = weight * (emissivity * skin_source + (reflectivity + non_specular) * downwelling)
    _undo_line_of_sight(last, secant, weight, by_to_surface, ground * reflectivity, sweep, rows)
    by_emitted, by_reflectance = _undo_adding(last, start, secant, sweep, rows, jacobian)
    by_emitted += ground
    by_reflectivity = ground * downwelling
    return (
        by_emitted * emissivity,
        by_emitted * skin_source - by_reflectance,
        by_reflectivity,
        by_reflectivity * to_surface,
    )
