"""The tables that tell SQL of the declared instruments and flags, so that a new one needs no migration."""

import psycopg

from l2db.ingest.catalogue import all_instruments
from l2db.ingest.errors import L2dbError
from l2db.ingest.swath import FovFlag
from l2db.retrieval.flags import Flag, Reason

Rows = dict[str, tuple]  # by name


def _stored(connection: psycopg.Connection, table: str, columns: str) -> Rows:
    rows = connection.execute(f"SELECT name, {columns} FROM l2db_store.{table}".encode())
    return {name: tuple(values) for name, *values in rows}


def _refresh(connection: psycopg.Connection, table: str, columns: str, declared: Rows) -> None:
    """A row that is declared no more stays, for the data that need it."""
    stored = _stored(connection, table, columns)
    for name, values in declared.items():
        if stored.get(name) != values:
            places = ", ".join(["%s"] * len(values))
            statement = f"""INSERT INTO l2db_store.{table} (name, {columns}) VALUES (%s, {places})
                ON CONFLICT (name) DO UPDATE SET ({columns}) = ROW({places})"""
            connection.execute(statement.encode(), [name, *values, *values])


def _refuse_another_shape(connection: psycopg.Connection, columns: str, declared: Rows) -> None:
    """Stored lines can be read only with the channels, positions and horns that they were stored with.

    Horns may be declared late: the lines that came before have one place for them all.
    """
    for name, (channels, times, horns) in _stored(connection, "instrument", columns).items():
        new_channels, new_times, new_horns = declared.get(name, (channels, times, horns))
        if (channels, len(times)) != (new_channels, len(new_times)) or (max(horns) > 1 and horns != new_horns):
            lines = connection.execute("SELECT FROM l2db_store.scan_line WHERE instrument = %s LIMIT 1", [name])
            if lines.rowcount:
                raise L2dbError(
                    f"the archive holds {name} with other channels or scan positions than are now declared, "
                    "or with other horns: "
                    "restore the declaration, or give the new one another name"
                )


def refresh_lookups(connection: psycopg.Connection) -> None:
    """In the caller's transaction. Nothing is written if they are up to date."""
    instruments: Rows = {
        each.name: (list(each.channel_numbers), list(each.fov_milliseconds), [horn + 1 for horn in each.channel_horns])
        for each in all_instruments()
    }
    columns = "channels, fov_milliseconds, channel_horns"
    _refuse_another_shape(connection, columns, instruments)
    _refresh(connection, "instrument", columns, instruments)
    named: list[Reason | Flag] = [*Reason, *Flag]
    _refresh(connection, "flag", "kind, bit, description", {f.label: (f.kind, f.bit, f.meaning) for f in named})
    _refresh(connection, "fov_flag", "bit", {str(flag.name).lower(): (flag.bit_length() - 1,) for flag in FovFlag})
