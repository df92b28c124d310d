"""Creating and upgrading the schema with Alembic."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from sqlalchemy import Connection, text
from sqlalchemy.exc import DBAPIError

import l2db.ingest
from l2db.database import locks
from l2db.database.programs import OLDEST_VERSION, install_command
from l2db.database.versions import stored_revision
from l2db.ingest.errors import L2dbError
from l2db.queries.bulk import driver

POSTGIS_SCHEMA = "SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'postgis'"


def alembic_config() -> Config:
    # Found beside a sibling: an __init__.py would let the folder shadow Alembic itself in a checkout.
    config, scripts = Config(), Path(l2db.ingest.__file__).parents[1] / "alembic"
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    return config


def _require_postgis(connection: Connection) -> None:
    version = driver(connection).info.server_version // 10_000
    if version < OLDEST_VERSION:
        raise L2dbError(f"the server is PostgreSQL {version}; l2db needs {OLDEST_VERSION} or later")
    if not connection.scalar(text("SELECT count(*) FROM pg_available_extensions WHERE name = 'postgis'")):
        raise L2dbError(f"the server lacks PostGIS: on its machine, run `{install_command(version)}`")
    try:
        connection.execute(text("CREATE EXTENSION IF NOT EXISTS postgis SCHEMA public"))
    except DBAPIError as error:
        cause = str(error.orig).splitlines()[0]
        raise L2dbError(f"{cause}: have a superuser run `CREATE EXTENSION postgis` in this database") from None
    connection.execute(text(f"SELECT set_config('search_path', ({POSTGIS_SCHEMA}), true)"))


def migrate(connection: Connection) -> None:
    """In the caller's transaction, so that a failed upgrade changes nothing."""
    locks.hold(connection, "schema")
    stored_revision(driver(connection))
    _require_postgis(connection)
    connection.execute(text("CREATE SCHEMA IF NOT EXISTS l2db_store"))
    config = alembic_config()
    config.attributes["connection"] = connection
    command.upgrade(config, "head")
