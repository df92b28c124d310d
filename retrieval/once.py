"""A cache for set-up that the workers' threads share."""

import threading
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")


class _Once(Generic[Result]):
    def __init__(self, most: int, function: Callable[..., Result]) -> None:
        self._function, self._finding = function, threading.Lock()
        self._place_for = lru_cache(maxsize=most)(self._new_place)
        self.cache_clear = self._place_for.cache_clear

    def _new_place(self, *arguments: Hashable) -> tuple[Any, list[Result]]:
        return threading.Lock(), []

    def _results(self, arguments: tuple, waits: bool) -> list[Result]:
        with self._finding:
            computing, results = self._place_for(*arguments)
        if not results and computing.acquire(blocking=waits):
            try:
                if not results:
                    results.append(self._function(*arguments))
            finally:
                computing.release()
        return results

    def __call__(self, *arguments: Hashable) -> Result:
        return self._results(arguments, waits=True)[0]

    def begin(self, *arguments: Hashable) -> None:
        """Compute it, unless another thread is doing so. Threads that begin the same list thus share the work."""
        self._results(arguments, waits=False)


def once(most: int) -> Callable[[Callable[..., Result]], _Once[Result]]:
    """Like `lru_cache`, but a thread waits for a result that another is computing, and for no other."""
    return lambda function: _Once(most, function)
