"""What the three formats share: choosing the lines of each block of records, checking them, and reducing them."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import avhrr, sphere
from l2db.ingest.acceptance import is_possible_time
from l2db.ingest.avhrr import AvhrrLines
from l2db.ingest.catalogue import Platform, all_platforms
from l2db.ingest.errors import L2dbError, Problem, Remark, Setback, UnreadableError
from l2db.ingest.extras import import_extra
from l2db.ingest.source import Source
from l2db.ingest.text import counted

UNUSABLE = 1 << 31 | 1 << 28 | 1 << 27  # of a line's status: do not use, no calibration, no location
TIE_POINT_SPACING = (15.0, 300.0)  # km: it is about 32 at nadir, and 150 at the ends of a scan
REFLECTANCES, TEMPERATURES = (-0.05, 2.0), (150.0, 360.0)  # what a scene can have
CHANNELS = ("1", "2", "3a", "3b", "4", "5")
FLAGGED = "flagged as unusable"

Finding = AvhrrLines | Problem | Remark


class Block(NamedTuple):
    """Some records, with what is known of them before they are calibrated."""

    records: NDArray
    time: NDArray
    status: NDArray
    location: NDArray  # (line, tie point, 2) latitude and longitude


class Product(NamedTuple):
    platform: Platform
    library: str  # the module that `calibrate` needs
    calibrate: Callable[[NDArray], NDArray]  # records to (line, pixel, 6): reflectances in percent, then K
    full_resolution: bool = True


def platform_with(attribute: str, code: object) -> Platform:
    for platform in all_platforms():
        if getattr(platform, attribute) == code and avhrr.carries_avhrr(platform):
            return platform
    raise UnreadableError(f"satellite {code} is not known to carry {avhrr.NAME}")


@contextmanager
def as_file(*parts: bytes) -> Iterator[str]:
    with tempfile.NamedTemporaryFile(prefix="l2db-avhrr-") as file:
        file.writelines(parts)
        file.flush()
        yield file.name


def satpy_channels(load: Callable[[Any], Any]) -> NDArray:
    """(line, pixel, 6), from a function of a Satpy file handler that takes the identifier of a dataset."""
    from satpy.dataset.dataid import DataID, default_id_keys_config

    calibrations = 3 * ["reflectance"] + 3 * ["brightness_temperature"]
    keys = [
        DataID(default_id_keys_config, name=name, calibration=calibration)
        for name, calibration in zip(CHANNELS, calibrations, strict=True)
    ]
    return np.stack([load(key).compute(scheduler="synchronous").values for key in keys], axis=-1)


def _is_scan(location: NDArray) -> NDArray:
    """Whether the tie points of each line are on the Earth, and as far apart as a scan puts them."""
    latitude, longitude = np.moveaxis(location, -1, 0)
    steps = np.linalg.norm(np.diff(sphere.unit_vectors(latitude, longitude), axis=1), axis=-1) * sphere.EARTH_RADIUS
    on_earth = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    return on_earth.all(axis=1) & ((steps > TIE_POINT_SPACING[0]) & (steps < TIE_POINT_SPACING[1])).all(axis=1)


def _chosen(product: Product, block: Block, faults: Counter[str]) -> NDArray:
    """The lines to keep. The faults of all lines are counted."""
    good = np.ones(len(block.time), bool)
    for fault, found in {
        FLAGGED: block.status & np.uint32(UNUSABLE) != 0,
        "with an impossible time": ~is_possible_time(product.platform, block.time),
        "with an impossible position": ~_is_scan(block.location),
    }.items():
        faults[fault] += int((found & good).sum())
        good &= ~found
    return good & (block.time % avhrr.SLOT < avhrr.FIRST_OF_SLOT) if product.full_resolution else good


def _within(values: NDArray, limits: tuple[float, float]) -> NDArray:
    return np.where((values >= limits[0]) & (values <= limits[1]), values, np.nan)


def _lines(product: Product, block: Block) -> AvhrrLines:
    channels = product.calibrate(block.records)
    channels[..., :3] = np.maximum(_within(channels[..., :3] / 100, REFLECTANCES), 0)
    channels[..., 3:] = _within(channels[..., 3:], TEMPERATURES)
    reflectance, temperature, local_deviation = avhrr.sampled(channels)
    return AvhrrLines(
        platform=product.platform,
        time=block.time,
        full_resolution=np.full(len(block.time), product.full_resolution),
        latitude=block.location[..., 0],
        longitude=sphere.wrapped(block.location[..., 1]),
        reflectance=reflectance,
        temperature=temperature,
        local_deviation=local_deviation,
    )


def _reduced(product: Product, blocks: Iterator[Block], source: Source, faults: Counter[str]) -> Iterator[AvhrrLines]:
    for block in blocks:
        chosen = _chosen(product, block, faults)
        if not source.may_decode():
            faults["among some that crash the decoder"] += len(chosen)
        elif chosen.any():
            lines = _lines(product, Block(*(part[chosen] for part in block)))
            measured = np.isfinite(lines.temperature[..., 1:]).all(axis=-1).any(axis=1)
            faults["with no possible value in channels 4 and 5"] += int((~measured).sum())
            if measured.any():
                yield lines[measured]


def _reports(faults: Counter[str]) -> Iterator[Problem | Remark]:
    for fault, count in (+faults).items():
        kind = Remark if fault == FLAGGED else Problem
        yield kind(f"left out {counted(count, f'{avhrr.NAME} line')} {fault}")


def stream(product: Product, blocks: Iterator[Block], source: Source) -> Iterator[Finding]:
    """Without the library the product is passed over, so that whatever follows it in the file is still read."""
    faults = Counter[str]()
    try:
        import_extra(product.library, avhrr.NAME, f"reading {avhrr.NAME}")
    except L2dbError as error:
        yield Setback(error)
        for _ in blocks:
            source.may_decode()
        return
    try:
        yield from _reduced(product, blocks, source, faults)
    except UnreadableError:
        yield from _reports(faults)
        raise
    yield from _reports(faults)
