"""Bias and RMS against a reference, by level."""

import numpy as np
from matplotlib.figure import Figure

from l2db.queries.pictures.canvas import new_figure
from l2db.queries.pictures.profiles import pressure_axis
from l2db.queries.validation import HUMID_FROM, LEVELS


def validation_figure(rows: list[tuple], by: str, reference: str) -> Figure:
    """From the rows of `validation.statistics`: one colour for each class."""
    figure = new_figure(10, 5.5)
    warmth, moisture, counts = figure.subplots(1, 3, width_ratios=[3, 3, 2])
    for index, name in enumerate(dict.fromkeys(row[1] for row in rows if row[0] == by)):
        table = np.array([row[2:] for row in rows if row[:2] == (by, name) and row[2]], float).reshape(-1, 7).T
        for axes, (bias, rms) in ((warmth, table[1:3]), (moisture, table[4:6])):
            axes.plot(bias, table[0], "--", rms, table[0], ".-", color=f"C{index}")
        counts.plot(table[3], table[0], ".-", color=f"C{index}", label=name)
    labels = {warmth: "Temperature (K)", moisture: "ln specific humidity", counts: "Matches"}
    for axes, label in labels.items():
        pressure_axis(axes, 0.9 * (HUMID_FROM if axes is moisture else LEVELS[0]))
        axes.axvline(0, color="0.5", linewidth=0.6)
        axes.set_xlabel(label)
        axes.grid(alpha=0.3)
    counts.legend(fontsize=8)
    figure.suptitle(f"Soundings less {reference}: bias (dashed) and RMS (solid)", fontsize=11)
    return figure
