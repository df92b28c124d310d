"""Bias estimates in the archive: versioned, and in force only once adopted."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, func, select

from l2db.database.schema import bias_estimate
from l2db.ingest.errors import L2dbError
from l2db.ingest.times import to_datetime
from l2db.retrieval.bias import Bias
from l2db.settings import Events
from l2db.store import events
from l2db.store.windows import Window, mark_known

FOREVER = datetime(9999, 1, 1, tzinfo=UTC)


def as_bias(estimate: Row) -> Bias:
    scan, slopes, mean, covariance = (
        np.array(values, np.float32)
        for values in (estimate.scan, estimate.slopes, estimate.predictor_mean, estimate.predictor_covariance)
    )
    errors = estimate.error_covariance
    variance = np.diag(np.array(errors, np.float32)) if errors else np.full(scan.shape[1], np.nan, np.float32)
    return Bias(scan, slopes, mean, covariance, variance)


def in_force(connection: Connection, window: Window, columns: Any = bias_estimate) -> list[Row]:
    """For each instrument, the last adopted of the estimates whose validity reaches into the window."""
    c = bias_estimate.c
    valid = (c.valid_from < to_datetime(window.end)) & (func.coalesce(c.valid_to, FOREVER) > to_datetime(window.start))
    adopted = select(
        c.id, func.rank().over(partition_by=c.instrument, order_by=(c.adopted_at.desc(), c.id.desc())).label("rank")
    )
    ranked = adopted.where(c.platform == window.platform, c.adopted_at.is_not(None), valid).subquery()
    chosen = select(ranked.c.id).where(ranked.c.rank == 1)
    return list(connection.execute(select(columns).where(c.id.in_(chosen)).order_by(c.id)))


def set_adopted(connection: Connection, severities: Events, identities: list[int], adopted: bool) -> None:
    """The soundings in the estimates' periods become pending."""
    c, periods = bias_estimate.c, []
    for identity in identities:
        change = bias_estimate.update().where(c.id == identity).values(adopted_at=func.now() if adopted else None)
        found = connection.execute(change.returning(c.platform, c.instrument, c.valid_from, c.valid_to)).first()
        if found is None:
            raise L2dbError(f"there is no bias estimate {identity}: see `l2db bias list`")
        periods.append((found.platform, found.valid_from, found.valid_to or FOREVER))
        message = f"{found.instrument} bias estimate {identity} was {'adopted' if adopted else 'withdrawn'}"
        events.record(connection, severities, "bias_adopted", message, found.platform)
    mark_known(connection, periods)
