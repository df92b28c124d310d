"""Writing one batch of a product while the next is read."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

Task = Callable[[], object]


@contextmanager
def in_background() -> Iterator[Callable[[Task], None]]:
    """Gives a function that waits for the last task, raises its error if it had one, and starts another."""
    with ThreadPoolExecutor(1) as thread:
        running: Future = thread.submit(lambda: None)

        def start(task: Task) -> None:
            nonlocal running
            running.result()
            running = thread.submit(task)

        yield start
        running.result()
