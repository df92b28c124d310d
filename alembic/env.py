"""Alembic's entry point. `l2db db upgrade` hands it a connection that is already in a transaction."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], version_table_schema="l2db_store")
with context.begin_transaction():
    context.run_migrations()
