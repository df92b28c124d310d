import os
import pwd
import shutil
import signal
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import psycopg
import pytest
from harness import COMMAND

from l2db.database.cluster import Cluster
from l2db.database.programs import program_folder
from l2db.ingest.errors import L2dbError
from support.running import run, until


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """Under a long path with spaces and quotes, in a folder that only its owner may enter."""
    home = tmp_path / ("a very long name, with 'quotes' and $igns " * 3) / "ärchive"
    monkeypatch.setenv("L2DB_HOME", str(home))
    yield Cluster(home)
    Cluster(home).stop()


def test_two_commands_start_it_at_once_and_it_is_private_and_durable(cluster):
    commands = [subprocess.Popen([*COMMAND, "db", "url"], stdout=subprocess.PIPE, text=True) for _ in range(2)]
    (url,) = {command.communicate()[0].strip() for command in commands}
    assert [command.returncode for command in commands] == [0, 0]
    with psycopg.connect(url) as connection:
        names = ("listen_addresses", "fsync", "synchronous_commit", "unix_socket_directories")
        listening, *durable, folder = (connection.execute(f"SHOW {name}").fetchone()[0] for name in names)
    assert (listening, durable, stat.S_IMODE(Path(folder).stat().st_mode)) == ("", ["on", "on"], 0o700)
    assert (
        subprocess.check_output([program_folder() / "psql", "-At", url, "-c", "SELECT count(*) FROM l2db.soundings"])
        == b"0\n"
    )
    assert (run("db", "stop").out, run("db", "stop").out) == ("Stopped.\n", "It was not running.\n")


def test_it_recovers_from_a_killed_server_and_a_stale_record(cluster):
    run("pause")
    record = cluster.data / "postmaster.pid"
    os.kill(int(record.read_text().split()[0]), signal.SIGKILL)
    until(lambda: cluster.url() is None)
    record.write_text(f"{os.getpid()}\n" + record.read_text().partition("\n")[2])  # the id has gone to another program
    assert "paused" in run("status").out


@pytest.mark.skipif(os.geteuid() != 0, reason="every other test is run by an ordinary user")
def test_an_ordinary_user_can_run_it():
    account = pwd.getpwnam("nobody")
    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, account.pw_uid, account.pw_gid)
        # Imported first, since that user may not be able to read this checkout.
        script = f"""
import os, encodings.idna, psycopg
from pathlib import Path
from l2db.database.cluster import Cluster
os.setgid({account.pw_gid}); os.setuid({account.pw_uid})
cluster = Cluster(Path({folder!r}, "my home"))
print(psycopg.connect(cluster.start()).execute("SELECT 6 * 7").fetchone(), cluster.stop())
"""
        assert subprocess.check_output([sys.executable, "-P", "-c", script], cwd="/", text=True) == "(42,) True\n"


def test_missing_programs_give_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    with pytest.raises(L2dbError, match=r"not installed: run `.*install.*postgis"):
        program_folder(root=tmp_path)


@pytest.mark.parametrize("password", ["s3cret", "s3cret@x", "s3cret/x", "s3cret%zz"])
def test_a_password_never_appears(tmp_path, monkeypatch, password):
    monkeypatch.setenv("L2DB_URL", f"postgresql://someone:{password}@/archive?host={tmp_path}")
    outputs = [run(*command, status=None) for command in (["db", "url"], ["status"], ["db", "start"], ["process"])]
    assert not [each for each in outputs if "s3cret" in each.out + each.err]
    assert [each.status for each in outputs[1:]] == [1, 1, 1]
    assert all(each.err.count("\n") == 1 for each in outputs[1:])
