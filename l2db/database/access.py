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

WRITES = "has_table_privilege(pg_roles.oid, 'l2db_store.event', 'INSERT')"
READERS = f"""SELECT rolname FROM pg_roles WHERE NOT {WRITES} AND oid IN (
    SELECT (aclexplode(relacl)).grantee FROM pg_class WHERE oid = 'l2db_store.alembic_version'::regclass)"""
WRITERS = f"SELECT rolname FROM pg_roles WHERE {WRITES} AND NOT rolsuper AND rolname !~ '^pg_'"
# Owners of something in this database who are neither l2db nor its readers: another application, for all we know.
STRANGERS = f"""SELECT FROM pg_shdepend JOIN pg_roles ON pg_roles.oid = refobjid
    WHERE dbid = (SELECT oid FROM pg_database WHERE datname = current_database()) AND deptype = 'o'
        AND NOT {WRITES} AND rolname NOT IN ({READERS})"""
# Everyone may call these by default. They take the locks that ingest waits for, or make large objects.
HAZARDS = """SELECT oid::regprocedure::text AS name, has_function_privilege('public', oid, 'EXECUTE') AS is_open
    FROM pg_proc WHERE pronamespace = 'pg_catalog'::regnamespace
        AND proname ~ '^(pg_(try_)?advisory_(xact_)?lock(_shared)?|lo_creat|lo_create|lo_from_bytea)$'"""
POSTGIS_WITHHELD = """SELECT nspname, has_schema_privilege(extnamespace, 'USAGE WITH GRANT OPTION')
    FROM pg_extension JOIN pg_namespace ON pg_namespace.oid = extnamespace
    WHERE extname = 'postgis' AND NOT has_schema_privilege(%s::name, extnamespace, 'USAGE')"""


def _names(connection: psycopg.Connection, query: str) -> list[str]:
    return [row[0] for row in connection.execute(query.encode())]


def _share_postgis(connection: psycopg.Connection, reader: str) -> list[str]:
    for schema, may_grant in connection.execute(POSTGIS_WITHHELD, [reader]).fetchall():
        grant = sql.SQL("GRANT USAGE ON SCHEMA {} TO {}").format(sql.Identifier(schema), sql.Identifier(reader))
        if not may_grant:
            return [f"A reader cannot use PostGIS until a superuser runs: {grant.as_string(connection)}"]
        connection.execute(grant)
    return []


def _withhold_hazards(connection: psycopg.Connection) -> list[str]:
    """A right of PUBLIC cannot be taken from one role, so it is taken from all and given back to those that write."""
    hazards = connection.execute(HAZARDS).fetchall()
    still_open = any(is_open for _, is_open in hazards)
    warning = "Readers can still create large objects, and hold up ingest with advisory locks, because {}."
    if not connection.execute("SELECT WHERE current_setting('is_superuser')::bool").rowcount:
        return [warning.format("only a superuser can forbid that: have one run this command")] if still_open else []
    if still_open and connection.execute(STRANGERS.encode()).rowcount:
        return [warning.format("other roles own objects in this database, and would lose those rights too")]
    functions = sql.SQL(", ".join(name for name, _ in hazards))
    connection.execute(sql.SQL("REVOKE EXECUTE ON FUNCTION {} FROM PUBLIC").format(functions))
    for writer in _names(connection, WRITERS):
        connection.execute(sql.SQL("GRANT EXECUTE ON FUNCTION {} TO {}").format(functions, sql.Identifier(writer)))
    return []


def guard_readers(connection: psycopg.Connection) -> list[str]:
    """Give every reader PostGIS, and take away its means to do harm. Returns a warning for what could not be done."""
    readers = _names(connection, READERS)
    if not readers:
        return []
    warnings = [warning for reader in readers for warning in _share_postgis(connection, reader)]
    return warnings + _withhold_hazards(connection)


def add_reader(connection: psycopg.Connection, name: str) -> None:
    """A role that can log in and read the public views, and nothing else. An existing role only gains the reading."""
    if not 0 < len(name.encode()) <= LONGEST_NAME:
        raise L2dbError(f"a role's name has from 1 to {LONGEST_NAME} bytes")
    role = sql.Identifier(name)
    exists = connection.execute("SELECT FROM pg_roles WHERE rolname = %s", [name]).rowcount
    for statement in GRANTS[1:] if exists else ("CREATE ROLE {role} LOGIN", *GRANTS):
        connection.execute(sql.SQL(statement).format(role=role))
