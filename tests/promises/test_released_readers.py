import psycopg
import pytest


def test_the_upgrade_mends_a_reader_that_the_release_made(old):
    reader = f"reader_{old.name}"
    old.rows(f"""CREATE ROLE {reader}; GRANT USAGE ON SCHEMA l2db, l2db_store TO {reader};
        GRANT SELECT ON ALL TABLES IN SCHEMA l2db TO {reader};
        GRANT SELECT ON l2db_store.alembic_version TO {reader}""")
    old.run("db", "upgrade")
    as_reader = type(old)(old.name, psycopg.conninfo.make_conninfo(old.url, options=f"-c role={reader}"))
    assert len(as_reader.api.soundings()) == old.count()
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        old.rows(f"SET ROLE {reader}; SELECT pg_advisory_lock(1)")
    assert "cannot set parameter" in old.run("sql", "SELECT set_config('role', 'none', true)", status=1).err
