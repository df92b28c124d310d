"""How `alembic check` and `alembic revision` compare a database with the declarations, and write a migration."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from alembic.autogenerate import renderers
from alembic.autogenerate.api import AutogenContext
from alembic.migration import MigrationContext
from alembic.operations.ops import ExecuteSQLOp, MigrationScript
from geoalchemy2.alembic_helpers import render_item
from sqlalchemy import Connection, text
from sqlalchemy.exc import ProgrammingError

from l2db.database import sounding_views
from l2db.database.schema import metadata
from l2db.database.versions import REVISIONS
from l2db.ingest.errors import L2dbError

DAILY_PARTITION = re.compile(r"\w+_\d{8}")  # such as sounding_20240320
COMMENTS = """SELECT attname AS name, col_description(attrelid, attnum) AS comment FROM pg_attribute
    WHERE attrelid = CAST(:view AS regclass) ORDER BY attnum"""
DEFINITIONS = "SELECT pg_get_viewdef('trial'::regclass) AS declared, pg_get_viewdef(CAST(:view AS regclass)) AS stored"


def include_name(name: str | None, kind: str, parents: Mapping[str, str | None]) -> bool:
    """Whether an object of the database is compared. Those of PostGIS and of users are in other schemas."""
    if kind == "schema":
        return name == metadata.schema
    if kind == "table":
        return name != "alembic_version" and not DAILY_PARTITION.fullmatch(name or "")
    return True


def next_revision() -> str:
    return f"{int(REVISIONS[-1]) + 1:04}"


class FrozenSql(ExecuteSQLOp):
    """A statement that is written into the migration line by line."""


@renderers.dispatch_for(FrozenSql)
def _render(context: AutogenContext, operation: FrozenSql) -> str:
    # op.execute takes a colon before a word for a parameter, unless it is escaped.
    statement = re.sub(r"(?<![:\w]):(?=\w)", r"\\:", str(operation.sqltext))
    return f'op.execute(r"""\n{statement}\n""")'


def _is_defined_by(connection: Connection, view: str, query: str) -> bool:
    """PostgreSQL spells both out in its own way, and they are then compared."""
    trial = connection.begin_nested()
    try:
        connection.exec_driver_sql(f"CREATE TEMPORARY VIEW trial AS {query}", execution_options={"no_parameters": True})
        spelt = connection.execute(text(DEFINITIONS), {"view": view}).one()
        return bool(spelt.declared == spelt.stored)
    except ProgrammingError:  # it reads a column that the same migration is to add
        return False
    finally:
        trial.rollback()


def view_changes(connection: Connection) -> Iterator[str]:
    """The statements that bring the views of soundings, and their comments, in line with the declarations."""
    for view, declared in sounding_views.declared_columns().items():
        comments = {row.name: row.comment for row in connection.execute(text(COMMENTS), {"view": view})}
        if lost := comments.keys() - declared.keys():
            raise L2dbError(f"{view}.{min(lost)} is declared no more, but a view's columns must all stay")
        query = sounding_views.view_query(view, list(comments))
        if not _is_defined_by(connection, view, query):
            yield f"CREATE OR REPLACE VIEW {view} AS\n{query}"
        for name, column in declared.items():
            if comments.get(name) != sounding_views.comment(column):
                yield sounding_views.comment_statement(view, name, column)


def process_revision_directives(context: MigrationContext, heads: Any, scripts: list[MigrationScript]) -> None:
    """Number the migration that Alembic has drafted from the tables, and add the views to it."""
    for script in scripts:
        script.rev_id = next_revision()
        if context.connection and script.upgrade_ops and context.get_current_revision():
            script.upgrade_ops.ops += map(FrozenSql, view_changes(context.connection))


# For Alembic's `context.configure`.
OPTIONS: dict[str, Any] = {
    "target_metadata": metadata,
    "include_schemas": True,
    "include_name": include_name,
    "compare_server_default": True,
    "render_item": render_item,
    "process_revision_directives": process_revision_directives,
}
