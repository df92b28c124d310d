"""The forward model on arrays of atmospheres."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from l2db.retrieval.forward import layout
from l2db.retrieval.forward.adjoint import adjoint
from l2db.retrieval.forward.layout import Radiances, Scene, Scratch, Slopes, Spectroscopy, workspace
from l2db.retrieval.forward.sea import sea_terms
from l2db.retrieval.forward.transfer import transfer
from l2db.retrieval.kernels.algebra import copy
from l2db.retrieval.kernels.jit import kernel
from l2db.retrieval.kernels.lanes import empty, pack, zeros
from l2db.retrieval.kernels.signatures import Floats3D, Floats4D, Matrix


@dataclass
class Atmospheres:
    """Profiles are (case, level) on the model's levels; the rest is by case, or one value for all."""

    temperature: NDArray  # K
    specific_humidity: NDArray  # kg/kg
    ozone: NDArray  # ppmv
    surface_pressure: ArrayLike  # hPa
    skin_temperature: ArrayLike  # K
    zenith_angle: ArrayLike  # degrees
    cloud_liquid: ArrayLike = 0.0  # (case, layer) kg/m2
    cloud_amount: ArrayLike = 0.0
    cloud_top_pressure: ArrayLike = 500.0  # hPa
    solar_zenith_angle: ArrayLike = 180.0  # degrees
    sun_reflectance: ArrayLike = 0.0
    precipitation: NDArray | None = None  # (case, plane, layer, channel) optical depths; it fills the beam


@dataclass
class Surface:
    """By (case, channel). The reflectivity in effect is `reflectivity + non_specular * transmittance to space`."""

    emissivity: NDArray
    reflectivity: NDArray
    non_specular: ArrayLike = 0.0

    @classmethod
    def specular(cls, emissivity: NDArray) -> "Surface":
        return cls(emissivity, 1 - emissivity)

    def mixed_with(self, other: "Surface", share: NDArray) -> "Surface":
        """With `share` of each footprint covered by the other surface."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Surface(*((1 - share[:, None]) * mine + share[:, None] * theirs for mine, theirs in pairs))


@dataclass
class Jacobians:
    """The last axis is the channel; `layout` names the rows and gives the units."""

    profile: NDArray  # (case, plane, level, channel)
    scalar: NDArray  # (case, scalar, channel)
    surface: NDArray  # (case, 4, channel)


def secant_of(zenith_angle: ArrayLike) -> NDArray:
    return 1 / np.cos(np.radians(zenith_angle))


def sea(model: Spectroscopy, zenith_angle: NDArray, temperature: NDArray, wind: NDArray) -> Surface:
    terms = sea_terms(model.sea_exponents, secant_of(zenith_angle), temperature, wind)
    emissivity, roughness, non_specular = terms @ model.sea[:, :, : model.channels]
    return Surface(emissivity, (1 - emissivity) * (1 + roughness), (1 - emissivity) * non_specular)


class _Scenes(NamedTuple):
    """The fields of `Scene`, by case."""

    profile: Floats3D
    scalars: Matrix
    by_channel: Floats3D
    precipitation: Floats4D


class _Results(NamedTuple):
    """By case. The Jacobians have no case if they are not wanted."""

    temperatures: Matrix
    by_profile: Floats4D
    by_scalar: Floats3D
    by_surface: Floats3D


@kernel
def _run(
    model: Spectroscopy, cases: _Scenes, scratch: Scratch, out: Radiances, spare: Floats3D, results: _Results
) -> None:
    for case in range(len(results.temperatures)):
        scene = Scene(cases.profile[case], cases.scalars[case], cases.by_channel[case], cases.precipitation[case])
        transfer(model, scene, scratch, out)
        copy(out.brightness_temperature, results.temperatures[case])
        if len(results.by_profile):
            slopes = Slopes(results.by_profile[case], results.by_scalar[case], results.by_surface[case], spare)
            adjoint(model, scene, scratch, out, slopes)


def _scenes(model: Spectroscopy, air: Atmospheres, surface: Surface) -> _Scenes:
    count, levels = air.temperature.shape
    cases = _Scenes(
        zeros(count, layout.LIQUID + 1, levels),
        zeros(count, layout.SUN_COSINE + 1),
        zeros(count, layout.CHANNEL_SECANT + 1, model.channels),
        zeros(count, 2, 0, model.channels) if air.precipitation is None else pack(air.precipitation),
    )
    cases.by_channel[:, layout.FILL] = (air.precipitation is not None) * (1 - model.infrared)
    for plane, values in enumerate((air.temperature, air.specific_humidity, air.ozone)):
        cases.profile[:, plane, :levels] = values
    cases.profile[:, layout.LIQUID, : levels - 1] = air.cloud_liquid
    for row, value in {
        layout.SKIN: air.skin_temperature,
        layout.SURFACE_PRESSURE: air.surface_pressure,
        layout.CLOUD_AMOUNT: air.cloud_amount,
        layout.CLOUD_PRESSURE: air.cloud_top_pressure,
        layout.SUN_REFLECTANCE: air.sun_reflectance,
        layout.SECANT: secant_of(air.zenith_angle),
        layout.SUN_COSINE: np.cos(np.radians(air.solar_zenith_angle)),
    }.items():
        cases.scalars[:, row] = value
    for row, value in enumerate((surface.emissivity, surface.reflectivity, surface.non_specular)):
        cases.by_channel[:, row, : model.channels] = value
    cases.by_channel[:, layout.CHANNEL_SECANT] = cases.scalars[:, layout.SECANT, None]
    return cases


def _evaluate(model: Spectroscopy, air: Atmospheres, surface: Surface, jacobians: bool) -> list[NDArray]:
    _, scratch, out, slopes = workspace(model)
    count, wanted = len(air.temperature), (slopes.profile, slopes.scalar, slopes.surface)
    results = _Results(
        empty(count, model.channels), *(empty(count if jacobians else 0, *part.shape) for part in wanted)
    )
    _run(model, _scenes(model, air, surface), scratch, out, slopes.precipitation, results)
    return [result[..., : model.channels] for result in results]


def brightness_temperatures(model: Spectroscopy, air: Atmospheres, surface: Surface) -> NDArray:
    """(case, channel), in K."""
    return _evaluate(model, air, surface, jacobians=False)[0]


def with_jacobians(model: Spectroscopy, air: Atmospheres, surface: Surface) -> tuple[NDArray, Jacobians]:
    temperatures, *jacobians = _evaluate(model, air, surface, jacobians=True)
    return temperatures, Jacobians(*jacobians)
