"""Things that an operator should know."""

from sqlalchemy import Connection

from l2db.database.schema import event
from l2db.ingest.text import printable
from l2db.settings import Events

LONGEST_MESSAGE = 2000


def record(connection: Connection, severities: Events, kind: str, message: str, platform: str | None = None) -> None:
    if (severity := getattr(severities, kind)) != "ignore":
        message = printable(message[:LONGEST_MESSAGE])
        connection.execute(event.insert().values(severity=severity, kind=kind, platform=platform, message=message))
