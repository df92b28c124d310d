"""Temperature and humidity profiles from polar-orbiter sounders. The public names are those in `__all__`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from l2db.ingest.errors import L2dbError

if TYPE_CHECKING:
    from l2db.queries.archive import Archive
    from l2db.queries.products.eps_reader import read_eps
    from l2db.retrieval.error_matrix import restore_error_matrix

__version__ = "0.2.0"
__all__ = ["Archive", "L2dbError", "connect", "read_eps", "restore_error_matrix"]

# Imported on first use, so that the command line starts quickly.
_MODULES = {
    "Archive": "queries.archive",
    "read_eps": "queries.products.eps_reader",
    "restore_error_matrix": "retrieval.error_matrix",
}


def connect(url: str | None = None) -> "Archive":
    """The archive at a PostgreSQL URL; by default, the one that the command line uses."""
    from l2db.database.connection import Database
    from l2db.queries.archive import Archive

    return Archive(Database(url).connect)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'l2db' has no attribute {name!r}")
    return getattr(import_module(f"l2db.{_MODULES[name]}"), name)
