import subprocess

import numpy as np
import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sqlalchemy import ARRAY, REAL, Column, Integer, MetaData, SmallInteger, Table

from l2db.database import versions
from l2db.database.autogenerate import view_changes
from l2db.database.bulk_load import Rows
from l2db.database.connection import Database
from l2db.database.migrate import alembic_config
from l2db.database.programs import program_folder
from l2db.database.schema import metadata
from l2db.queries import bulk
from l2db.retrieval.flags import Flag, Reason
from support.passes import read_swath

PLACE = "platform time scan_position latitude longitude location"
PRODUCTS = (
    "grid quality method pressure temperature temperature_error specific_humidity surface_pressure skin_temperature"
)
PRODUCTS += " total_precipitable_water total_ozone cloud_fraction cloud_top_pressure"


def test_the_migrations_make_the_declared_tables_views_and_comments(archive):
    def ours(name, kind, parents):
        return name == metadata.schema if kind == "schema" else name != "alembic_version"

    with Database(archive.url).engine() as engine, engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"include_schemas": True, "include_name": ours})
        assert compare_metadata(context, metadata) == []
        assert list(view_changes(connection)) == []
    listed = [each.revision for each in ScriptDirectory.from_config(alembic_config()).walk_revisions()]
    assert tuple(reversed(listed)) == versions.REVISIONS


def test_the_archive_learns_the_declared_flags_with_no_migration(archive):
    declared = {(each.label, each.kind, each.bit, each.meaning) for each in (*Reason, *Flag)}
    assert set(archive.rows("SELECT * FROM flag_definitions")) == declared
    archive.rows("DELETE FROM l2db_store.flag WHERE name = 'sea'; UPDATE l2db_store.flag SET description = ''")
    archive.run("process")
    assert set(archive.rows("SELECT * FROM flag_definitions")) == declared


def test_a_flag_of_the_second_word_is_named_in_the_view(filled):
    filled.rows("INSERT INTO l2db_store.flag (name, kind, bit, description) VALUES ('later', 'flag', 126, '')")
    filled.rows("UPDATE l2db_store.sounding SET more_flag_bits = 1::bigint << 62 WHERE scan_position = 1")
    assert filled.rows("SELECT DISTINCT scan_position FROM soundings WHERE 'later' = ANY(flags)") == [(1,)]
    assert not filled.count("soundings WHERE 'surface_out_of_bounds' = ANY(flags) OR more_flag_bits IS NULL")


def test_the_views_have_their_fixed_columns_and_every_column_a_comment_with_its_unit(archive):
    columns = archive.rows("""SELECT relname, attname, col_description(attrelid, attnum)
        FROM pg_attribute JOIN pg_class ON oid = attrelid
        WHERE relnamespace = 'l2db'::regnamespace AND relkind = 'v'""")
    assert [column for column in columns if not (column[2] or "").endswith(")")] == []
    fixed = {
        "observations": "instrument zenith_angle brightness_temperature",
        "soundings": PRODUCTS,
        "sounding_levels": PRODUCTS,
    }
    assert {(view, name) for view, names in fixed.items() for name in f"{PLACE} {names}".split()} <= {
        each[:2] for each in columns
    }


def test_observations_are_the_files_fovs(clean_run, pass_files):
    for name, path in pass_files.items():
        swath = read_swath(path)
        with psycopg.connect(clean_run.url) as connection:
            query = """SELECT time, latitude, brightness_temperature
                FROM l2db.observations WHERE instrument = %(name)s ORDER BY time"""
            found = bulk.fetch(connection, query, {"name": name})
        assert (found["time"] == swath.fov_time.ravel()).all()
        assert found["latitude"] == pytest.approx(swath.latitude.ravel(), abs=1e-9)
        assert found["brightness_temperature"].ravel() == pytest.approx(swath.brightness_temperature.ravel(), abs=1e-4)
    assert (
        clean_run.count("soundings JOIN observations USING (platform, time, scan_position, latitude, longitude)") == 840
    )


def test_missing_is_null_and_so_is_a_level_below_ground(clean_run):
    assert not clean_run.count("soundings AS s WHERE s::text ~* 'nan|infinity'")
    assert clean_run.count("sounding_levels") == 40 * 840
    assert clean_run.count("sounding_levels WHERE pressure > surface_pressure") > 100
    assert not clean_run.count("sounding_levels WHERE (pressure > surface_pressure) <> (temperature IS NULL)")


def test_binary_copy_round_trips_any_pattern_of_nulls(archive):
    table = Table(
        "trial",
        MetaData(),
        Column("n", Integer),
        Column("x", REAL),
        Column("a", ARRAY(REAL)),
        Column("s", ARRAY(SmallInteger)),
    )
    values = st.one_of(st.just(np.nan), st.integers(-30000, 30000).map(float))
    with Database(archive.url).engine() as engine, engine.connect() as connection:
        table.create(connection)

        @settings(max_examples=40)
        @given(arrays(np.float32, st.tuples(st.integers(1, 6), st.integers(1, 5)), elements=values))
        def round_trip(matrix):
            connection.execute(table.delete())
            columns = {"n": np.arange(len(matrix)), "x": matrix[:, 0], "a": matrix, "s": matrix}
            Rows.of(table, columns, len(matrix)).copy(connection)
            by_driver = [
                row[0] or [None] * matrix.shape[1]
                for row in connection.exec_driver_sql("SELECT s FROM trial ORDER BY n")
            ]
            np.testing.assert_array_equal(np.array(by_driver, float), matrix)
            for name, found in bulk.fetch(connection, "SELECT * FROM trial ORDER BY n", {}).items():
                np.testing.assert_array_equal(
                    bulk.widened(found, matrix.shape[1]) if found.ndim > 1 else found, columns[name]
                )

        round_trip()


def test_a_schema_of_another_release_is_refused_with_the_command_to_run(archive, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(versions, "REVISIONS", (*versions.REVISIONS, "9000"))
        assert "run `l2db db upgrade`" in archive.run("status", status=1).err
    assert "revision" in archive.run("db", "upgrade").out
    archive.rows("UPDATE l2db_store.alembic_version SET version_num = '9000'")
    for command in (["query"], ["process"], ["db", "upgrade"]):
        assert "newer than this l2db" in archive.run(*command, status=1).err


def test_a_user_who_cannot_create_postgis_is_told_what_to_ask_for(new_archive):
    empty = new_archive("template0")
    empty.rows(f"CREATE ROLE owner_{empty.name} LOGIN; ALTER DATABASE {empty.name} OWNER TO owner_{empty.name}")
    owner = type(empty)(empty.name, empty.url.replace("//l2db@", f"//owner_{empty.name}@"))
    assert "CREATE EXTENSION postgis" in owner.run("status", status=1).err
    empty.rows(
        f"CREATE SCHEMA gis; CREATE EXTENSION postgis SCHEMA gis; GRANT USAGE ON SCHEMA gis TO owner_{empty.name}"
    )
    assert owner.run("query", "--region", "POLYGON((0 0,1 0,1 1,0 0))", "--format", "json").out.split() == ["[", "]"]


def test_a_reader_can_ask_and_cannot_write(filled):
    filled.run("db", "reader", name := f'an "analyst"; {filled.name}')
    reader = type(filled)(filled.name, psycopg.conninfo.make_conninfo(filled.url, user=name))
    assert reader.count("sounding_levels") == filled.count("sounding_levels")
    assert len(reader.api.soundings(region="POLYGON((0 0,40 0,40 60,0 60,0 0))")) > 0
    assert "Healthy" in reader.run("status").out
    for statement in ("DELETE FROM l2db.events", "DELETE FROM l2db_store.sounding", "SELECT FROM l2db_store.sounding"):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            reader.rows(f"SET TRANSACTION READ WRITE; {statement}")


def test_a_role_that_was_given_only_the_public_view_reads_every_column(filled):
    role = f"plain_{filled.name}"
    filled.rows(f"CREATE ROLE {role} LOGIN; GRANT USAGE ON SCHEMA l2db TO {role}; GRANT SELECT ON soundings TO {role}")
    reader = type(filled)(filled.name, psycopg.conninfo.make_conninfo(filled.url, user=role))
    query = "SELECT * FROM soundings ORDER BY time, scan_position LIMIT 3"
    assert reader.rows(query) == filled.rows(query)
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        reader.rows("SELECT FROM l2db_store.sounding")


def test_dump_and_restore_round_trip_the_archive(clean_run, new_archive, pass_files, tmp_path):
    copy, programs = new_archive("template0"), program_folder()
    subprocess.run([programs / "pg_dump", "-Fc", "-f", tmp_path / "dump", clean_run.url], check=True)
    subprocess.run([programs / "pg_restore", "--exit-on-error", "-d", copy.url, tmp_path / "dump"], check=True)
    assert copy.contents() == clean_run.contents()
    assert "Nothing to process" in copy.run("run", *pass_files.values()).out
    copy.run("reprocess", "--force")
    assert copy.contents() == clean_run.contents()
