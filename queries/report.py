"""One self-contained HTML page of coverage, timeliness, yield, residuals and events."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import matplotlib.dates
import numpy as np
import psycopg
from matplotlib.figure import Figure

from l2db.ingest.catalogue import INSTRUMENTS
from l2db.queries.pictures.canvas import new_figure
from l2db.queries.pictures.swaths import Field, swath_map
from l2db.queries.rendering import cell
from l2db.queries.selection import QUALITIES, Selection
from l2db.queries.status import HEADINGS, Status, latency, recent_windows, records, table_rows

Windows = list[dict[str, Any]]
COLOURS = ("#2f7fb8", "#f0a830", "#c8372d")
MOST_ROWS = 100
EVENTS = f"""SELECT time, severity, kind, message FROM (SELECT * FROM l2db.events ORDER BY id DESC LIMIT 5000) AS recent
    ORDER BY severity = 'info', id DESC LIMIT {MOST_ROWS}"""
DUMPS = (
    f"SELECT received_at, name, status, lines, new_lines, problem FROM l2db.dumps ORDER BY id DESC LIMIT {MOST_ROWS}"
)
PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>l2db report</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; color: #1c2430; max-width: 1150px; margin: 2em auto; padding: 0 1em }}
h2 {{ margin-top: 1.8em; border-bottom: 1px solid #ccd3dc }}
img {{ max-width: 100%; max-height: 560px }}
.wide {{ overflow-x: auto }}
table {{ border-collapse: collapse; font-size: 13px }}
th, td {{ text-align: left; padding: .25em .9em .25em 0; border-bottom: 1px solid #e4e8ee; vertical-align: top }}
td {{ white-space: nowrap }} td:last-child {{ white-space: normal; overflow-wrap: anywhere; min-width: 14em }}
.error, .rejected {{ color: #b3261e }} .warning, .partial {{ color: #8a5a00 }}
</style></head><body>
{body}
</body></html>
"""


def _image(figure: Figure, description: str) -> str:
    figure.savefig(picture := io.BytesIO(), format="png")
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<p><img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def _table(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(row: Sequence[Any], tag: str) -> str:
        tone = next((each for each in ("error", "rejected", "warning", "partial") if tag == "td" and each in row), "")
        return f'<tr class="{tone}">' + "".join(f"<{tag}>{escape(cell(value))}</{tag}>" for value in row) + "</tr>"

    body = "\n".join(line(row, "td") for row in rows)
    return f'<div class="wide"><table>{line(names, "th")}\n{body}</table></div>' if body else "<p>None."


def _timeline(windows: Windows) -> Figure:
    figure = new_figure(9.5, 4)
    counts, delays = figure.subplots(2, 1, sharex=True)
    starts, bottom = matplotlib.dates.date2num([each["start"] for each in windows]), np.zeros(len(windows))
    for quality, colour in zip(QUALITIES, COLOURS, strict=True):
        heights = [each[quality] for each in windows]
        counts.bar(starts, heights, 5 / 1440, bottom, align="edge", color=colour, label=quality)
        bottom = bottom + heights
    counts.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    counts.set_ylabel("Soundings\nin 5 minutes")
    minutes = np.array([latency(each) for each in windows]) / 60
    unit, size = ("days", 1440) if np.median(minutes) > 2880 else ("minutes", 1)
    delays.plot(starts + 2.5 / 1440, minutes / size, ".", color=COLOURS[0])
    delays.set(
        ylabel=f"Latency\n({unit})", ylim=(0, 1.2 * max(minutes.max() / size, 1)), xlabel="Time of observation (UTC)"
    )
    locator = matplotlib.dates.AutoDateLocator()
    delays.xaxis.set(major_locator=locator, major_formatter=matplotlib.dates.ConciseDateFormatter(locator))
    return figure


def _residuals(windows: Windows) -> Figure | None:
    sums: dict[str, Any] = {}
    for window in windows:
        for name, moments in window["residuals"].items():
            sums[name] = sums.get(name, 0) + np.array(moments)
    if not sums:
        return None
    figure, widths = new_figure(9.5, 2.8), [min(moments.shape[1], 45) + 4 for moments in sums.values()]
    panels = figure.subplots(1, len(sums), width_ratios=widths, sharey=True, squeeze=False)[0]
    for axes, (name, (count, total, squares)) in zip(panels, sums.items(), strict=True):
        mean, square = (each / np.where(count > 0, count, np.nan) for each in (total, squares))
        channels, step = INSTRUMENTS[name].channels, 1 + len(mean) // 12
        axes.axhline(0, color="0.6", linewidth=0.6)
        axes.errorbar(range(len(mean)), mean, np.sqrt(np.maximum(square - mean**2, 0)), fmt=".", color=COLOURS[0])
        axes.set_xticks(range(0, len(mean), step), labels=channels[::step], fontsize=8)
        axes.set_xlabel(f"{name.upper()} channel")
    panels[0].set_ylabel("Mean and spread (K)")
    return figure


def report_page(connection: psycopg.Connection, status: Status) -> str:
    health = "Healthy" if status.healthy else "Needs attention: " + "; ".join(status.problems)
    parts = [
        f"<h1>l2db report</h1><p>{status.time:%Y-%m-%d %H:%M} UTC. Each platform has the {status.hours:g} hours "
        f'up to its latest sounding.<p class="{"" if status.healthy else "error"}"><b>{escape(health)}.</b>'
        + " The service is paused."
        * status.paused,
        _table(HEADINGS, table_rows(status)),
    ]
    for platform, windows in recent_windows(connection, status.hours).items():
        coverage = swath_map(
            connection, Selection(windows[0]["start"], platforms=(platform,)), Field("quality", ""), "auto"
        )
        parts += [f"<h2>{escape(platform)}</h2><h3>Coverage</h3>", _image(coverage, "Map of soundings by quality")]
        parts += ["<h3>Yield and timeliness</h3>", _image(_timeline(windows), "Soundings and latency against time")]
        if figure := _residuals(windows):
            parts += [
                "<h3>Residuals: observed less calculated at the solution</h3>",
                _image(figure, "Residuals by channel"),
            ]
    lists = {
        "Windows set aside": status.set_aside,
        "Events": records(connection, EVENTS),
        "Files": records(connection, DUMPS),
    }
    for title, rows in lists.items():
        names = [name.replace("_", " ") for name in (rows[0] if rows else ())]
        parts += [f"<h2>{title}</h2>", _table(names, (tuple(row.values()) for row in rows))]
    return PAGE.format(body="\n".join(parts))
