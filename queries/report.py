"""One self-contained HTML page of coverage, timeliness, yield, residuals and events."""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple
from html import escape
from typing import Any

import matplotlib.dates
import numpy as np
import psycopg
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from l2db.ingest.catalogue import all_platforms, instrument_named
from l2db.ingest.text import counted
from l2db.queries.pictures.canvas import BLUE, CLASS_COLOURS, new_figure
from l2db.queries.pictures.swaths import Field, swath_map
from l2db.queries.questions import names_of
from l2db.queries.rendering import Row, cell
from l2db.queries.selection import QUALITIES, Selection
from l2db.queries.status import RecentWindows, Status, WindowSummary
from l2db.queries.status_formats import HEADINGS, service_lines, table_rows

WINDOW_MINUTES = 5
MINUTES_IN_DAY = 1440  # Matplotlib counts time in days
MOST_CHANNEL_LABELS = 12
WIDEST_PANEL, PANEL_MARGIN = 45, 4  # in channels
TONES = ("error", "rejected", "warning", "partial")  # a row that holds one of these words gets its colour
MOST_ROWS = 100
EVENTS_SEARCHED = 5000  # the latest so many, of which warnings and errors are shown first
EVENTS = f"""SELECT time, severity, kind, message
    FROM (SELECT * FROM l2db.events ORDER BY id DESC LIMIT {EVENTS_SEARCHED}) AS recent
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
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<p><img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def _table_row(row: Row, tag: str, tone: str = "") -> str:
    cells = "".join(f"<{tag}>{escape(cell(value))}</{tag}>" for value in row)
    return f'<tr class="{tone}">{cells}</tr>'


def _tone(row: Row) -> str:
    return next((tone for tone in TONES if tone in row), "")


def _table(names: Sequence[str], rows: Iterable[Row]) -> str:
    body = "\n".join(_table_row(row, "td", _tone(row)) for row in rows)
    if not body:
        return "<p>None."
    return f'<div class="wide"><table>{_table_row(names, "th")}\n{body}</table></div>'


def _query_table(connection: psycopg.Connection, query: str) -> str:
    result = connection.execute(query.encode())
    return _table([name.replace("_", " ") for name in names_of(result)], result)


def _draw_yield(axes: Axes, starts: NDArray, windows: list[WindowSummary]) -> None:
    bottom = np.zeros(len(windows))
    for quality, colour in zip(QUALITIES, CLASS_COLOURS, strict=False):
        heights = [window.count(quality) for window in windows]
        axes.bar(starts, heights, WINDOW_MINUTES / MINUTES_IN_DAY, bottom, align="edge", color=colour, label=quality)
        bottom = bottom + heights
    axes.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    axes.set_ylabel(f"Soundings\nin {WINDOW_MINUTES} minutes")


def _draw_latency(axes: Axes, starts: NDArray, windows: list[WindowSummary]) -> None:
    latency = np.array([window.latency_seconds for window in windows]) / 60
    unit = "minutes"
    if np.median(latency) > 2 * MINUTES_IN_DAY:
        latency /= MINUTES_IN_DAY
        unit = "days"
    middles = starts + WINDOW_MINUTES / 2 / MINUTES_IN_DAY
    axes.plot(middles, latency, ".", color=BLUE)
    axes.set(ylabel=f"Latency\n({unit})", ylim=(0, 1.2 * max(latency.max(), 1)), xlabel="Time of observation (UTC)")
    locator = matplotlib.dates.AutoDateLocator()
    axes.xaxis.set(major_locator=locator, major_formatter=matplotlib.dates.ConciseDateFormatter(locator))


def _timeline(windows: list[WindowSummary]) -> Figure:
    figure = new_figure(9.5, 4)
    upper, lower = figure.subplots(2, 1, sharex=True)
    starts = matplotlib.dates.date2num([window.start for window in windows])
    _draw_yield(upper, starts, windows)
    _draw_latency(lower, starts, windows)
    return figure


def _draw_residuals(axes: Axes, instrument: str, moments: NDArray) -> None:
    count, total, squares = moments
    count = np.where(count > 0, count, np.nan)
    mean = total / count
    deviation = np.sqrt(np.maximum(squares / count - mean**2, 0))
    step = 1 + len(mean) // MOST_CHANNEL_LABELS
    labels = [str(number) for number in instrument_named(instrument).channel_numbers[::step]]
    axes.axhline(0, color="0.6", linewidth=0.6)
    axes.errorbar(range(len(mean)), mean, deviation, fmt=".", color=BLUE)
    axes.set_xticks(range(0, len(mean), step), labels=labels, fontsize=8)
    axes.set_xlabel(f"{instrument.upper()} channel")


def _residuals(windows: list[WindowSummary]) -> Figure | None:
    sums: dict[str, Any] = {}
    for window in windows:
        for instrument, moments in window.residuals.items():
            sums[instrument] = sums.get(instrument, 0) + np.array(moments)
    if not sums:
        return None
    figure = new_figure(9.5, 2.8)
    widths = [min(moments.shape[1], WIDEST_PANEL) + PANEL_MARGIN for moments in sums.values()]
    panels = figure.subplots(1, len(sums), width_ratios=widths, sharey=True, squeeze=False)[0]
    for axes, instrument in zip(panels, sums, strict=True):
        _draw_residuals(axes, instrument, sums[instrument])
    panels[0].set_ylabel("Mean and spread (K)")
    return figure


def _summary(status: Status) -> Iterator[str]:
    yield "<h1>l2db report</h1>"
    yield f"<p>{status.time:%Y-%m-%d %H:%M} UTC."
    yield f"Each platform has the {counted(status.hours, 'hour')} up to its latest sounding."
    if status.healthy:
        yield "<p><b>Healthy.</b>"
    else:
        yield f'<p class="error"><b>Needs attention: {escape("; ".join(status.problems))}.</b>'
    if status.paused:
        yield "The service is paused."
    yield _table(HEADINGS, table_rows(status))
    yield "<p>" + "<br>\n".join(escape(cell(line)) for line in service_lines(status))


def _platform_section(connection: psycopg.Connection, platform: str, windows: list[WindowSummary]) -> Iterator[str]:
    selection = Selection(start=windows[0].start, platforms=(platform,))
    coverage = swath_map(connection, selection, Field("quality", label="", classes=QUALITIES), "auto")
    yield f"<h2>{escape(platform)}</h2>"
    yield "<h3>Coverage</h3>"
    yield _image(coverage, "Map of soundings by quality")
    yield "<h3>Yield and timeliness</h3>"
    yield _image(_timeline(windows), "Soundings and latency against time")
    if residuals := _residuals(windows):
        yield "<h3>Residuals: observed less calculated at the solution</h3>"
        yield _image(residuals, "Residuals by channel")


def report_page(connection: psycopg.Connection, status: Status, recent: RecentWindows) -> str:
    parts = list(_summary(status))
    declared = {platform.name for platform in all_platforms()}
    for platform, windows in recent.items():
        if platform in declared:
            parts += _platform_section(connection, platform, windows)
        else:
            parts.append(f"<h2>{escape(platform)}</h2><p>To draw it, set L2DB_CATALOGUE to the file that declares it.")
    parts += ["<h2>Windows set aside</h2>", _table(("platform", "start", "last error"), map(astuple, status.set_aside))]
    parts += ["<h2>Events</h2>", _query_table(connection, EVENTS)]
    parts += ["<h2>Files</h2>", _query_table(connection, DUMPS)]
    return PAGE.format(body="\n".join(parts))
