"""The real `alembic` command, run from the top of a checkout."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import xarray

from l2db.database import locks
from l2db.database.connection import Database
from l2db.database.programs import program_folder
from l2db.database.versions import REVISIONS
from support.running import PATIENCE, run, until

ROOT = Path(__file__).parents[2]
HEAD = REVISIONS[-1]
NEXT = f"{int(HEAD) + 1:04}"
AFTER_NEXT = f"{int(HEAD) + 2:04}"
NEW_DECLARATIONS = """
import geoalchemy2, sqlalchemy
from sqlalchemy.dialects import postgresql

metadata.tables["l2db_store.sounding"].append_column(sqlalchemy.Column("trial", postgresql.ARRAY(sqlalchemy.REAL)))
sqlalchemy.Table(
    "buoy",
    metadata,
    sqlalchemy.Column("name", sqlalchemy.Text, primary_key=True),
    sqlalchemy.Column("location", geoalchemy2.Geography("POINT", srid=4326, spatial_index=False), nullable=False),
    sqlalchemy.Index(None, "location", postgresql_using="gist"),
)
"""


def command(program, *arguments, url=None, root=ROOT, succeeds=True):
    """What the program printed, on both streams."""
    environment = os.environ | ({"L2DB_URL": url} if url else {})
    finished = subprocess.run(
        [Path(sys.executable).with_name(program), *arguments],
        cwd=root,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=PATIENCE,
        check=False,
    )
    assert (finished.returncode == 0) == succeeds, finished.stdout
    return finished.stdout


def alembic(*arguments, **options):
    return command("alembic", *arguments, **options)


def schema_of(archive):
    dump = subprocess.check_output([program_folder() / "pg_dump", "--schema-only", archive.url], text=True)
    # psql's \restrict lines hold a random key.
    return [line for line in dump.splitlines() if not line.startswith("\\")]


@pytest.fixture
def empty(new_archive):
    """A database with neither an archive nor PostGIS."""
    made = new_archive("template0")
    yield made
    made.drop()


@pytest.fixture
def checkout(tmp_path):
    """A copy, in which to write migrations."""
    for name in ("l2db", "alembic", "ingest", "queries", "retrieval"):
        shutil.copytree(ROOT / name, tmp_path / name, symlinks=True)
    for name in ("alembic.ini", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    return tmp_path


def test_upgrade_makes_in_an_empty_database_what_l2db_makes(empty, archive):
    alembic("upgrade", "head", url=empty.url)
    assert schema_of(empty) == schema_of(archive)
    assert f"{HEAD} (head)" in alembic("current", url=empty.url)
    assert "Healthy" in empty.run("status").out


def test_the_commands_that_only_look_leave_an_empty_database_empty(empty):
    before = schema_of(empty)
    assert HEAD not in alembic("current", url=empty.url)
    assert "not up to date" in alembic("check", url=empty.url, succeeds=False)
    assert schema_of(empty) == before


def test_without_a_url_it_starts_and_uses_the_private_cluster(isolated, monkeypatch):
    monkeypatch.setenv("L2DB_HOME", str(isolated / "another"))
    try:
        alembic("upgrade", "head")
        assert f"{HEAD} (head)" in alembic("current")
    finally:
        assert "Stopped" in run("db", "stop").out


def test_check_passes_over_partitions_and_the_tables_of_others_but_not_a_changed_table(filled):
    filled.rows("CREATE TABLE public.stations (name text); CREATE SCHEMA mine; CREATE TABLE mine.notes (note text)")
    assert filled.count("pg_class WHERE relispartition AND relkind = 'r'") >= 2
    assert "No new upgrade operations" in alembic("check", url=filled.url)
    filled.rows("ALTER TABLE l2db_store.event ADD stray int")
    assert "stray" in alembic("check", url=filled.url, succeeds=False)


def test_autogenerate_writes_a_numbered_tidy_migration_that_upgrades_an_archive_with_data(filled, checkout):
    options = {"url": filled.url, "root": checkout}
    versions = checkout / "alembic" / "versions"
    before = filled.contents()
    with (checkout / "l2db" / "database" / "schema.py").open("a") as declarations:
        declarations.write(NEW_DECLARATIONS)

    alembic("revision", "--autogenerate", "-m", "Add buoys", **options)
    assert "drop_" not in (versions / f"{NEXT}_add_buoys.py").read_text()
    # The file alone tells l2db that there is a new revision.
    assert "l2db db upgrade" in command("python", "-m", "l2db", "status", succeeds=False, **options)
    alembic("upgrade", "head", **options)
    alembic("check", **options)
    assert filled.count("l2db_store.sounding_20240320 WHERE trial IS NULL") == filled.count()
    assert filled.count("l2db_store.buoy") == 0
    assert filled.contents() == before

    alembic("revision", "-m", "Write this one by hand", **options)
    assert f'down_revision = "{NEXT}"' in (versions / f"{AFTER_NEXT}_write_this_one_by_hand.py").read_text()
    command("ruff", "check", versions, root=checkout)
    command("ruff", "format", "--check", versions, root=checkout)


def insert(path, before, text):
    assert path.read_text().count(before) == 1
    path.write_text(path.read_text().replace(before, text + before))


def test_a_new_column_takes_its_declaration_its_producer_and_a_generated_migration(filled, checkout):
    options = {"url": filled.url, "root": checkout}
    declaration = """    ozone: PerLevel = declare(
        Column("Ozone: the air's share", "ppmv", shape=Shape.PROFILE, packing=Packing(0.001), title="Ozone")
    )\n"""
    producer = "        ozone=above_ground(basis.on_levels(ozone, levels)),\n"
    insert(checkout / "retrieval" / "soundings.py", "    air_mass: PerFov", declaration)
    insert(checkout / "retrieval" / "diagnostics.py", "        air_mass=", producer)
    alembic("check", succeeds=False, **options)
    alembic("revision", "--autogenerate", "-m", "Add ozone", **options)
    alembic("upgrade", "head", **options)
    alembic("check", **options)
    command("ruff", "check", "alembic", root=checkout)
    assert filled.count("soundings WHERE ozone IS NULL") == 840

    command("python", "-m", "l2db", "reprocess", "--force", **options)
    command("python", "-m", "l2db", "export", checkout / "ozone.nc", **options)
    peak = filled.value("SELECT avg(ozone) FROM sounding_levels WHERE pressure = 10")
    assert 4 < peak < 10
    assert filled.value("SELECT cardinality(ozone) FROM station_series(40, 10, 5000)") == 40
    assert "the air's share (ppmv)" in str(filled.rows("SELECT description FROM pg_description"))
    with xarray.open_dataset(checkout / "ozone.nc") as product:
        assert product["ozone"].sel(pressure=10).mean() == pytest.approx(peak, rel=1e-4)
        assert product["ozone"].units == "ppmv"


def test_a_failed_upgrade_changes_nothing(empty, checkout):
    before = schema_of(empty)
    migration = f"revision = '{NEXT}'\ndown_revision = '{HEAD}'\ndef upgrade(): raise RuntimeError('it broke')\n"
    (checkout / "alembic" / "versions" / f"{NEXT}_broken.py").write_text(migration)
    assert "it broke" in alembic("upgrade", "head", url=empty.url, root=checkout, succeeds=False)
    assert schema_of(empty) == before


def test_an_upgrade_waits_for_another(empty):
    with ThreadPoolExecutor() as pool, Database(empty.url).engine(checked=False) as engine, engine.connect() as other:
        locks.hold(other, "schema")
        upgrade = pool.submit(alembic, "upgrade", "head", url=empty.url)
        until(lambda: upgrade.done() or empty.count("pg_locks WHERE locktype = 'advisory' AND NOT granted"))
        assert not upgrade.done()
        other.rollback()
        upgrade.result()
    assert empty.count() == 0


def test_a_user_who_cannot_create_postgis_is_told_what_to_ask_for(empty):
    owner = f"owner_{empty.name}"
    empty.rows(f"CREATE ROLE {owner} LOGIN; ALTER DATABASE {empty.name} OWNER TO {owner}")
    output = alembic("upgrade", "head", url=empty.url.replace("//l2db@", f"//{owner}@"), succeeds=False)
    assert "have a superuser run `CREATE EXTENSION postgis`" in output
    assert "Traceback" not in output


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("current", "newer than this l2db"),
        ("upgrade head", "newer than this l2db"),
        ("upgrade head --sql", "need a connection"),
        ("downgrade base", "only go forward"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_reason(archive, arguments, reason):
    archive.rows("UPDATE l2db_store.alembic_version SET version_num = '9000'")
    output = alembic(*arguments.split(), url=archive.url, succeeds=False)
    assert reason in output
    assert "Traceback" not in output
