"""Figures, and saving them."""

from pathlib import Path

from matplotlib.figure import Figure

from l2db.ingest.errors import L2dbError
from l2db.queries.files import atomically

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
RESOLUTION = 120  # dots per inch


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), dpi=RESOLUTION, layout="constrained")


def save(figure: Figure, path: Path) -> Path:
    if (form := path.suffix[1:].lower()) not in FORMATS:
        raise L2dbError(f"{path}: a picture's name ends in one of {', '.join(f'.{each}' for each in FORMATS)}")
    with atomically(path) as draft:
        figure.savefig(draft, format=form)
    return path


def place_name(latitude: float, longitude: float) -> str:
    return f"{abs(latitude):.2f}°{'NS'[bool(latitude < 0)]} {abs(longitude):.2f}°{'EW'[bool(longitude < 0)]}"
