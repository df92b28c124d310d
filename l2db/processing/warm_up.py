"""Loading what the workers need in the background, while files are still being read or awaited."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

from l2db.processing.resources import keep_freed_memory

# NumPy imports these on first use. Two threads that enter one package by different modules can fail to import it.
NEEDED_BY_ALL = ("numpy.ma", "numpy.random")


def _load(coefficients: Path | None, load_kernels: Callable[[], None]) -> None:
    with suppress(Exception):  # whoever needs the thing will meet the same error, and report it
        load_kernels()
        import_module("l2db.processing.worker")
        from l2db.retrieval.guess.classes import class_states
        from l2db.retrieval.guess.climatology import load_climatology
        from l2db.retrieval.guess.rain import precipitating
        from l2db.retrieval.prepare.topography import land_percent

        land_percent(coefficients)
        for classes in (climatology := load_climatology(coefficients), precipitating(climatology)):
            class_states(classes)


@cache
def warm_up(coefficients: Path | None, load_kernels: Callable[[], None]) -> threading.Thread:
    """Begins at the first call. Join the thread before retrieving, or each worker loads the same again."""
    keep_freed_memory()  # before the thread is given a heap of its own
    for module in NEEDED_BY_ALL:
        import_module(module)
    thread = threading.Thread(target=_load, args=[coefficients, load_kernels])
    thread.start()
    return thread
