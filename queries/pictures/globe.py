"""Map projections as rasters: each pixel knows its place, so swaths, grids and coasts are all drawn by looking up."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from l2db.ingest import sphere
from l2db.queries.pictures.canvas import new_figure
from l2db.retrieval.prepare.topography import land_percent

PIXELS = 1000
POLAR_FROM = 45.0  # degrees: data wholly beyond it that reach near the pole are shown from above
LAND, SEA = "#e4e0d5", "#f3f6f9"


@dataclass
class Raster:
    """`extent` is west, east, south, north: in degrees, or in degrees from the pole if `pole` is 1 or -1."""

    extent: tuple[float, float, float, float]
    pole: int = 0

    def __post_init__(self) -> None:
        left, right, bottom, top = self.extent
        self.stretch = 1.0 if self.pole or right - left > 180 else 1 / max(np.cos(np.radians((bottom + top) / 2)), 0.3)
        self.shape = (top - bottom) * self.stretch / (right - left)
        columns = round(PIXELS / max(self.shape, 1))
        edges = np.linspace(left, right, columns + 1), np.linspace(bottom, top, max(round(columns * self.shape), 2) + 1)
        self.x, self.y = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges))
        self.latitude, self.longitude = self.y, sphere.wrapped(self.x)
        if self.pole:
            self.latitude = self.pole * (90 - np.hypot(self.x, self.y))
            self.longitude = np.degrees(np.arctan2(self.x, -self.pole * self.y))


def _polar(latitude: Any, longitude: Any, pole: int) -> tuple[NDArray, NDArray]:
    distance, angle = 90 - pole * np.asarray(latitude), np.radians(longitude)
    return distance * np.sin(angle), -pole * distance * np.cos(angle)


def raster_for(latitude: NDArray, longitude: NDArray, projection: str = "auto") -> Raster:
    """`projection` is auto, global, north or south."""
    pole = {"north": 1, "south": -1}.get(projection, 0)
    for side in (1, -1) if projection == "auto" else ():
        if (side * latitude).min() > POLAR_FROM and (side * latitude).max() > 75:
            x, y = _polar(latitude, longitude, side)
            half, middle = max(np.ptp(x), np.ptp(y)) / 2 + 3, ((x.min() + x.max()) / 2, (y.min() + y.max()) / 2)
            return Raster((middle[0] - half, middle[0] + half, middle[1] - half, middle[1] + half), side)
    if pole:
        return Raster((-45, 45, -45, 45), pole)
    meridians = np.unique(np.floor(longitude))
    gaps = np.diff(meridians, append=meridians[0] + 360)
    if projection == "global" or gaps.max() < 120:
        return Raster((-180, 180, -90, 90))
    west, width = meridians[(gaps.argmax() + 1) % len(gaps)], 361 - gaps.max()
    sideways, upwards = max(4.0, (np.ptp(latitude) - width) / 2), max(4.0, (width / 2.5 - np.ptp(latitude)) / 2)
    return Raster(
        (
            west - sideways,
            west + width + sideways,
            max(latitude.min() - upwards, -90),
            min(latitude.max() + upwards, 90),
        )
    )


def _graticule(axes: Any, raster: Raster) -> None:
    style = {"color": "0.4", "linewidth": 0.4, "alpha": 0.6}
    if not raster.pole:
        for axis, letters in ((axes.xaxis, "EW"), (axes.yaxis, "NS")):
            axis.set_major_locator(MaxNLocator(7, steps=[1, 1.5, 3, 6, 10]))
            axis.set_major_formatter(
                FuncFormatter(
                    lambda x, _, ends=letters: f"{abs(sphere.wrapped(x)):g}°{ends[bool(sphere.wrapped(x) < 0)]}"
                )
            )
        axes.grid(**style)
        return
    axes.set(xticks=[], yticks=[])
    parallels = np.arange(10, 90, 10) * raster.pole
    lines = axes.contour(
        raster.x, raster.y, raster.latitude, np.sort(parallels), colors="0.4", linewidths=0.4, linestyles="-"
    )
    axes.clabel(lines, fmt=lambda value: f"{abs(value):g}°{'NS'[raster.pole < 0]}", fontsize=7)
    for meridian in range(-150, 181, 30):
        axes.plot(*_polar([88 * raster.pole, 0], [meridian] * 2, raster.pole), **style)
        label = f"{abs(meridian)}°{'EW'[meridian < 0]}"
        axes.annotate(label, _polar(65 * raster.pole, meridian, raster.pole), fontsize=7, color="0.3", ha="center")


def draw_map(raster: Raster, values: NDArray, title: str, label: str, classes: list[str] | None = None) -> Figure:
    """`values` are by pixel: numbers, or indices into `classes`."""
    from matplotlib.colors import ListedColormap

    width = 8 / max(raster.shape, 1) ** 0.7
    figure = new_figure(max(width, 5.5) + 1.8, width * raster.shape + 1.0)
    axes, land = figure.subplots(), land_percent()
    cells = (raster.latitude + 90) / 180 * land.shape[0] - 0.5, (raster.longitude + 180) / 360 * land.shape[1] - 0.5
    share = map_coordinates(land, cells, output=np.float32, order=1, mode="nearest")
    placed: dict[str, Any] = {
        "extent": raster.extent,
        "origin": "lower",
        "interpolation": "nearest",
        "aspect": raster.stretch,
    }
    axes.imshow(share > 50, cmap=ListedColormap([SEA, LAND]), vmin=0, vmax=1, **placed)
    if classes:
        colours = ["#2f7fb8", "#f0a830", "#c8372d", "#4da35a", "#8b62b5", "#7a5c48", "#e07bbf", "#777777", "#17becf"]
        palette = ListedColormap([colours[index % len(colours)] for index in range(len(classes))])
        image = axes.imshow(values, cmap=palette, vmin=-0.5, vmax=len(classes) - 0.5, **placed)
        figure.colorbar(image, shrink=0.6, label=label).set_ticks(range(len(classes)), labels=classes)
    else:
        low, high = np.nanpercentile(values, [0.5, 99.5]) if np.isfinite(values).any() else (0, 1)
        image = axes.imshow(
            values, cmap="RdYlBu_r" if label.endswith("(K)") else "viridis", vmin=low, vmax=high, **placed
        )
        figure.colorbar(image, shrink=0.8, label=label)
    if share.min() < 50 < share.max():
        axes.contour(raster.x, raster.y, share, [50], colors="0.1", linewidths=0.5)
    _graticule(axes, raster)
    axes.set(xlim=raster.extent[:2], ylim=raster.extent[2:])
    axes.set_title(title, fontsize=11)
    return figure
