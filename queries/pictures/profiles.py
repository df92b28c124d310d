"""A profile with its error band, and a cross-section along the track."""

from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import psycopg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from l2db.ingest.catalogue import INSTRUMENTS
from l2db.ingest.errors import L2dbError
from l2db.ingest.times import SECOND, to_datetime
from l2db.queries.investigation import one_sounding
from l2db.queries.pictures.canvas import new_figure, place_name
from l2db.queries.pictures.swaths import period_name
from l2db.queries.products.choices import Cut
from l2db.queries.products.extract import Extract
from l2db.queries.selection import Selection

ORBIT = timedelta(seconds=6100)
LONGEST_STEP = 30 * SECOND  # a section is blank across longer ones
TICKS = (0.1, 1, 3, 10, 30, 50, 100, 200, 300, 500, 700, 1000)


def pressure_axis(axes: Any, top: float) -> None:
    axes.set_yscale("log")
    axes.set_yticks(TICKS, labels=[f"{each:g}" for each in TICKS])
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set(ylim=(1050, top), ylabel="Pressure (hPa)")


def profile_figure(connection: psycopg.Connection, selection: Selection, note: str = "") -> Figure:
    sounding = one_sounding(connection, selection.usable_by_default())
    if sounding["temperature"] is None:
        raise L2dbError(f"that sounding was rejected ({', '.join(sounding['reasons'])}), and has no profile")
    pressure, temperature, error, humidity, spread = (
        np.array(sounding[name] or np.nan, float)
        for name in ("pressure", "temperature", "temperature_error", "specific_humidity", "log_humidity_error")
    )
    figure = new_figure(9, 6)
    left, right = figure.subplots(1, 2)
    shown = np.where(pressure >= 100, 1000 * humidity, np.nan)
    for axes, values, band, colour, top in (
        (left, temperature, (temperature - error, temperature + error), "#c8372d", max(pressure[0], 1)),
        (right, shown, (shown * np.exp(-spread), shown * np.exp(spread)), "#2f7fb8", 100),
    ):
        axes.fill_betweenx(pressure, *band, color=colour, alpha=0.25, linewidth=0, label="± one standard deviation")
        axes.plot(values, pressure, color=colour, marker=".", label="Retrieved")
        axes.axhspan(sounding["surface_pressure"], 1050, color="0.8")
        if sounding["cloud_top_pressure"]:
            label = f"Cloud top, amount {sounding['cloud_fraction']:.2f}"
            axes.axhline(sounding["cloud_top_pressure"], color="0.4", linestyle=":", label=label)
        pressure_axis(axes, top)
        axes.grid(alpha=0.3)
    left.plot(sounding["skin_temperature"], sounding["surface_pressure"], "k^", label="Skin")
    left.set(xlabel="Temperature (K)")
    right.set(xlabel="Specific humidity (g/kg)", xscale="log")
    left.legend(fontsize=8)
    where = f"{sounding['time']:%Y-%m-%d %H:%M:%S} UTC, {place_name(sounding['latitude'], sounding['longitude'])}"
    quality = sounding["quality"] + (f": {', '.join(sounding['reasons'])}" if sounding["reasons"] else "")
    figure.suptitle(f"{note}{sounding['platform']} {sounding['grid'].upper()} grid, {where}\n{quality}", fontsize=11)
    return figure


def section_figure(connection: psycopg.Connection, selection: Selection, scan_position: int | None) -> Figure:
    """Of the first sounding's platform and grid, for an orbit at most."""
    first = one_sounding(connection, selection.usable_by_default())
    end = first["time"] + ORBIT
    track = replace(selection, platforms=(first["platform"],), grid=first["grid"], end=min(end, selection.end or end))
    track = replace(track, start=selection.start or first["time"] - ORBIT / 6)
    extract = Extract(
        connection, track, Cut(humidity="relative"), ("temperature", "specific_humidity", "surface_pressure")
    )
    wanted, lines = scan_position or INSTRUMENTS[first["grid"]].positions // 2, []
    for line in extract.lines(first["platform"]):
        nearest = np.abs(line["scan_position"] - wanted).argmin()
        if line["quality"][nearest] != "rejected" and scan_position in (None, line["scan_position"][nearest]):
            lines.append({name: values[nearest] for name, values in line.items()})
    if len(lines) < 2:
        raise L2dbError("a cross-section needs usable soundings on two lines at least")
    rows = {name: np.array([line[name] for line in lines]) for name in lines[0]}
    minutes, figure = (rows["time"] - rows["time"][0]) / (60 * SECOND), new_figure(10, 7)
    before_gap = np.diff(rows["time"], append=rows["time"][-1]) > LONGEST_STEP
    upper, lower = figure.subplots(2, 1, sharex=True)
    for axes, name, label, colours, top in (
        (upper, "temperature", "Temperature (K)", "RdYlBu_r", 30),
        (lower, "relative_humidity", "Relative humidity (%)", "YlGnBu", 150),
    ):
        shown = extract.levels >= top * 0.8
        values = np.where(before_gap[:, None], np.nan, rows[name])[:, shown].T
        figure.colorbar(axes.contourf(minutes, extract.levels[shown], values, 20, cmap=colours), label=label)
        axes.fill_between(minutes, rows["surface_pressure"], 1050, color="0.5")
        pressure_axis(axes, top)

    def label_of(minute: float, _: object) -> str:
        row = np.abs(minutes - minute).argmin()
        place = place_name(rows["latitude"][row], rows["longitude"][row]).replace(" ", "\n")
        return f"{to_datetime(rows['time'][row]):%H:%M:%S}\n{place}"

    lower.xaxis.set(major_locator=MaxNLocator(8), major_formatter=FuncFormatter(label_of))
    figure.suptitle(
        f"{first['platform']} {first['grid'].upper()} position {wanted}, {period_name(rows['time'])}", fontsize=11
    )
    return figure
