"""Taking back what an older reader stored from a file, so that a newer one can store it rightly.

Stored data are traced to their file by their stamps. Where another file has the same stamp, its data are spared.
"""

from datetime import timedelta

from sqlalchemy import ARRAY, BigInteger, Connection, Row, cast, func, select
from sqlalchemy.dialects.postgresql import array

from l2db.database import locks
from l2db.database.schema import dump, forecast_field, imager_scene
from l2db.ingest import avhrr
from l2db.ingest.catalogue import instrument_named, platform_named
from l2db.ingest.reading import READER_VERSION
from l2db.store.avhrr import remove_avhrr
from l2db.store.lines import remove_fovs
from l2db.store.scenes import SCENE_REACH
from l2db.store.sondes import withdraw_sondes
from l2db.store.windows import mark_known

BY_OLDER_READER = func.coalesce(dump.c.reader_version, 1) < READER_VERSION


def _stamps(record: Row) -> list[int]:
    """The first release stamped data with the time at which their file was modified."""
    return record.stamps or [record.modified]


def _withdraw_lines(connection: Connection, record: Row, others: list[Row]) -> None:
    period = record.first_time, record.last_time
    for platform in map(platform_named, record.platforms):
        if avhrr.NAME in record.instruments and not any(avhrr.NAME in each.instruments for each in others):
            remove_avhrr(connection, platform.name, _stamps(record), period)
        for instrument in [instrument_named(name) for name in record.instruments if name != avhrr.NAME]:
            spared = [
                (each.first_time, each.last_time)
                for each in others
                if platform.name in each.platforms and instrument.name in each.instruments
            ]
            remove_fovs(connection, platform, instrument, _stamps(record), period, spared)


def _withdraw_auxiliary(connection: Connection, stamps: list[int], shared: bool, reach: float) -> None:
    with connection.begin():
        locks.hold(connection, "auxiliary")
        if shared:
            # Nothing tells whose they are, so they stay, but any new copy wins over them.
            for table in (forecast_field, imager_scene):
                connection.execute(table.update().where(table.c.stamp.in_(stamps)).values(stamp=0))
            return
        periods = set()
        spans = {forecast_field.c.valid_time: timedelta(hours=reach), imager_scene.c.time: timedelta(0, 0, SCENE_REACH)}
        for column, span in spans.items():
            removal = column.table.delete().where(column.table.c.stamp.in_(stamps)).returning(column)
            periods |= {(None, time - span, time + span) for time in connection.scalars(removal)}
        withdraw_sondes(connection, stamps)
        mark_known(connection, periods)


def withdraw_older_reading(connection: Connection, checksum: str, reach: float) -> None:
    """A forecast marks the windows within `reach` hours."""
    with connection.begin():
        records = connection.execute(select(dump).where(dump.c.checksum == checksum, BY_OLDER_READER)).all()
    for record in records:
        with connection.begin():
            alike = func.coalesce(dump.c.stamps, array([dump.c.modified])).op("&&")(
                cast(_stamps(record), ARRAY(BigInteger))
            )
            others = list(connection.execute(select(dump).where(alike, dump.c.checksum != checksum)))
        if record.first_time:
            _withdraw_lines(connection, record, others)
        if record.auxiliary_items:
            _withdraw_auxiliary(connection, _stamps(record), any(each.auxiliary_items for each in others), reach)
