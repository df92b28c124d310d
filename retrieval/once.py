"""A cache for set-up that the workers' threads share."""

import threading
from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import Any, TypeVar

Result = TypeVar("Result")


def once(most: int) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Like `lru_cache`, but a thread waits for a result that another is computing, and for no other."""

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        finding = threading.Lock()

        @lru_cache(maxsize=most)
        def place_for(*arguments: Hashable) -> tuple[Any, list[Result]]:
            return threading.Lock(), []

        @wraps(function, updated=())
        def cached(*arguments: Hashable) -> Result:
            with finding:
                computing, results = place_for(*arguments)
            with computing:
                if not results:
                    results.append(function(*arguments))
            return results[0]

        return cached

    return decorate
