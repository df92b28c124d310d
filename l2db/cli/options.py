"""Options that several commands take."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any

import typer

SELECTION = {
    "start": (str, "TIME", "From this time on. ISO 8601; UTC unless it has a zone."),
    "end": (str, "TIME", "Up to, and not including, this time."),
    "platform": (list[str], "NAME", "Such as Metop-B. May be repeated."),
    "grid": (str, "NAME", "amsu-a, mhs, hirs, atms or iasi. IASI is research grade, for scientific use only."),
    "quality": (list[str], "NAME", "good, degraded, rejected or usable. May be repeated."),
    "bbox": (str, "W,S,E,N", "A box, in degrees. West beyond east crosses 180 degrees."),
    "near": (str, "LAT,LON", "Around this point."),
    "radius": (float, "KM", "With --near. Default: 100, or 300 where one sounding is sought."),
    "region": (str, "FILE", "GeoJSON or WKT polygons: a file, or the text itself."),
}
PERIOD = ("start", "end", "platform")


class Rendering(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    geojson = "geojson"


class Projection(StrEnum):
    auto = "auto"
    global_ = "global"
    north = "north"
    south = "south"


def choice(meaning: str, *names: str) -> Any:
    return typer.Option(*names, help=meaning, case_sensitive=False)


Rendered = Annotated[Rendering, choice("Of the output.", "--format")]
Hours = Annotated[
    float, typer.Option(min=0.1, max=1e6, help="Cover so many hours up to each platform's latest sounding.")
]


def selecting(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the selection options, or some of them, in place of its `selection` argument."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def selected(**arguments: Any) -> None:
            from l2db.queries.selection import Selection

            criteria = {name: arguments.pop(name) for name in names or SELECTION}
            command(selection=Selection.of(**criteria), **arguments)

        own = [each for each in inspect.signature(command).parameters.values() if each.name != "selection"]
        for name in names or SELECTION:
            kind, metavar, meaning = SELECTION[name]
            annotation = Annotated[kind | None, typer.Option(f"--{name}", metavar=metavar, help=meaning)]  # type: ignore[valid-type]
            own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
        selected.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
        selected.__annotations__ = {each.name: each.annotation for each in own}
        return selected

    return decorate
