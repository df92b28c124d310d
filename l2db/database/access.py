"""Roles for analysts."""

import psycopg
from psycopg import sql

from l2db.ingest.errors import L2dbError

GRANTS = (
    "ALTER ROLE {role} SET default_transaction_read_only = on",
    "GRANT USAGE ON SCHEMA l2db, l2db_store TO {role}",
    "GRANT SELECT ON ALL TABLES IN SCHEMA l2db TO {role}",
    "GRANT SELECT ON l2db_store.alembic_version TO {role}",
    "ALTER DEFAULT PRIVILEGES IN SCHEMA l2db GRANT SELECT ON TABLES TO {role}",
)
LONGEST_NAME = 63  # bytes


def add_reader(connection: psycopg.Connection, name: str) -> None:
    """A role that can log in and read the public views, and nothing else. An existing role only gains the reading."""
    if not 0 < len(name.encode()) <= LONGEST_NAME:
        raise L2dbError(f"a role's name has from 1 to {LONGEST_NAME} bytes")
    role = sql.Identifier(name)
    exists = connection.execute("SELECT FROM pg_roles WHERE rolname = %s", [name]).rowcount
    for statement in GRANTS[1:] if exists else ("CREATE ROLE {role} LOGIN", *GRANTS):
        connection.execute(sql.SQL(statement).format(role=role))
