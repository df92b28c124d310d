"""Telling how far a long task has come, and dividing that among its steps."""

from collections.abc import Callable, Collection, Iterator
from itertools import accumulate, pairwise
from typing import TypeVar

Report = Callable[[float], None]  # it is given the share that is done, from 0 to 1
Item = TypeVar("Item")


def silent(share: float) -> None:
    """For a caller that shows no progress."""


def _between(report: Report, start: float, end: float) -> Report:
    return lambda share: report(start + share * (end - start))


def divided(report: Report, *weights: float) -> list[Report]:
    """For steps that follow each other, and whose times are roughly as the weights."""
    total = sum(weights) or 1
    return [_between(report, start / total, end / total) for start, end in pairwise(accumulate(weights, initial=0))]


def as_steps(items: Collection[Item], report: Report) -> Iterator[tuple[Item, Report]]:
    """Each item with the report of its own step. A step is done when the next is asked for."""
    for item, step in zip(items, divided(report, *[1] * len(items)), strict=True):
        yield item, step
        step(1)


def reported(items: Collection[Item], report: Report) -> Iterator[Item]:
    """For steps that are too short to report for themselves."""
    return (item for item, _ in as_steps(items, report))
