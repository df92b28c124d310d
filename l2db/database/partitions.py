"""Daily partitions, made ahead of the transaction that fills them."""

from collections.abc import Iterable
from datetime import UTC, datetime

from sqlalchemy import Connection, Table, text

from l2db.database import locks
from l2db.ingest.times import DAY, from_datetime, to_datetime

WHOLE_PAGE = 8160  # bytes: rows up to this size stay in the heap, uncompressed


def partition_name(table: Table, day: int) -> str:
    return f"{table.fullname}_{to_datetime(day):%Y%m%d}"


def _exists(connection: Connection, name: str) -> bool:
    query = "SELECT count(*) FROM pg_class WHERE relnamespace = 'l2db_store'::regnamespace AND relname = :name"
    return bool(connection.scalar(text(query), {"name": name.partition(".")[2]}))


def ensure_partitions(connection: Connection, table: Table, times: Iterable[int]) -> None:
    """Between transactions. Unlike CREATE ... PARTITION OF, attaching does not hold up readers or loaders."""
    for day in sorted({int(time) // DAY * DAY for time in times}):
        name = partition_name(table, day)
        with connection.begin():
            if _exists(connection, name):
                continue
            locks.hold(connection, "partitions")
            if not _exists(connection, name):
                start, end = (to_datetime(each).isoformat() for each in (day, day + DAY))
                connection.exec_driver_sql(
                    f"CREATE TABLE {name} (LIKE {table.fullname} INCLUDING ALL) WITH (toast_tuple_target={WHOLE_PAGE});"
                    f"ALTER TABLE {table.fullname} ATTACH PARTITION {name} FOR VALUES FROM ('{start}') TO ('{end}')"
                )


def partition_sizes(connection: Connection, table: Table) -> dict[int, int]:
    """Bytes on disk, by the day's start."""
    query = """SELECT right(inhrelid::regclass::text, 8), pg_total_relation_size(inhrelid)
        FROM pg_inherits WHERE inhparent = CAST(:parent AS regclass) ORDER BY 1"""
    rows = connection.execute(text(query), {"parent": table.fullname})
    return {from_datetime(datetime.strptime(day, "%Y%m%d").replace(tzinfo=UTC)): size for day, size in rows}
