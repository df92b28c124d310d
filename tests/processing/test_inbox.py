import errno
import gzip
import os
import resource
import shutil
import signal
import sys
import threading
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import event
from sqlalchemy.exc import OperationalError

from l2db.database.connection import Database
from l2db.ingest import reading, spectra
from l2db.ingest.errors import L2dbError, Setback, setback_of
from l2db.processing import arrivals
from l2db.processing import intake as intake_module
from l2db.processing.arrivals import Inbox
from l2db.processing.folders import Listing
from l2db.processing.intake import Intake
from l2db.processing.receipts import Receipt, files_to_retry
from l2db.settings import Settings, Watch
from support.running import until

SETTINGS = Settings(watch=Watch(settle=0, rescan=600))


@pytest.fixture(scope="module")
def shared_intake(new_archive):
    """One archive and one decoder serve all of these tests."""
    archive = new_archive()
    with Database(archive.url).engine() as engine, closing(Intake(engine, SETTINGS)) as intake:
        yield archive, intake
    archive.drop()


@pytest.fixture
def archive(shared_intake):
    shared_intake[0].rows("TRUNCATE l2db_store.dump, l2db_store.event, l2db_store.scan_line")
    return shared_intake[0]


@pytest.fixture
def intake(shared_intake, archive, monkeypatch):
    monkeypatch.setattr(arrivals, "BRIEF_SETTLE", 0)
    return shared_intake[1]


@pytest.fixture
def dump(tmp_path, pass_files):
    return Path(shutil.copy(pass_files["amsu-a"], tmp_path / "dump"))


def listed(folder):
    inbox = Inbox(folder, SETTINGS)
    inbox.lookout.list_folder()
    return inbox


def take_due(inbox, intake):
    taken = []
    with intake.engine.connect() as connection:
        while (receipt := inbox.take_next(connection, intake)) or not inbox.rest:
            taken += [receipt] if receipt else []
    return taken


def failing_with(error):
    def fail(*_):
        raise error

    return fail


def server_error(code):
    def fail(connection, _):
        with connection.begin():
            connection.exec_driver_sql(f"DO $$ BEGIN RAISE 'no luck' USING ERRCODE = '{code}'; END $$")

    return fail


def deny(patch, folder):
    """Root may read anything, so permissions will not do."""
    scandir, denial = os.scandir, failing_with(PermissionError(errno.EACCES, "Permission denied"))
    patch.setattr(os, "scandir", lambda path: denial() if path == str(folder) else scandir(path))


@pytest.mark.parametrize(
    ("fault", "cause", "will_retry"),
    [
        (server_error("internal_error"), "its content could not be stored (no luck)", False),
        (failing_with(AssertionError("odd")), "its content could not be stored (AssertionError: odd)", False),
        (server_error("disk_full"), "the database could not store it (no luck)", True),
        (failing_with(MemoryError()), "there was not enough memory", True),
        (failing_with(OSError(errno.EIO, "Input/output error")), "Input/output error", True),
    ],
)
def test_any_failure_is_recorded_against_its_file(archive, intake, dump, monkeypatch, fault, cause, will_retry):
    monkeypatch.setattr(intake_module, "store_lines", fault)
    intake.take(dump)
    assert archive.rows("SELECT status, problem, will_retry FROM dumps") == [("rejected", cause, will_retry)]


def test_a_lost_database_and_the_callers_own_error_are_raised(archive, intake, dump, monkeypatch):
    suicide = "SELECT pg_terminate_backend(pg_backend_pid())"
    monkeypatch.setattr(intake_module, "store_lines", lambda connection, _: connection.exec_driver_sql(suicide))
    with pytest.raises(OperationalError):
        intake.take(dump)
    with pytest.raises(KeyError):
        intake.take(dump, progress=failing_with(KeyError()))
    assert archive.count("dumps") == 0


def test_a_killed_decoder_and_a_full_temporary_folder_are_named_and_pass(archive, intake, dump):
    dump.write_bytes(gzip.compress(dump.read_bytes() * 20))
    intake.decoder.start()
    resource.prlimit(intake.decoder.child.pid, resource.RLIMIT_FSIZE, (1000, 1000))
    assert intake.take(dump).problem.startswith("the temporary folder /")
    intake.decoder.close()
    killed = intake.take(dump, progress=lambda _: intake.decoder.child.send_signal(signal.SIGKILL))
    assert (killed.will_retry, "killed from outside (SIGKILL)" in killed.problem) == (True, True)
    intake.take(dump)
    assert archive.rows("SELECT status, will_retry FROM dumps") == [("stored", False)]


def test_a_wrong_setting_or_a_lack_of_memory_in_a_reader_is_not_corruption(dump, monkeypatch):
    with pytest.raises(L2dbError) as raised:
        spectra.load_bands((dump.with_name("absent"),))
    assert "eigenvector" in setback_of(raised.value)
    monkeypatch.setattr(reading, "FORMATS", [reading.Format("BUFR", bool, failing_with(MemoryError()))])
    assert isinstance(next(each for each in reading.read_file(dump) if isinstance(each, str)), Setback)


def test_a_setback_is_retried_ever_less_often_with_one_event(archive, intake, dump, monkeypatch):
    now, waits = [0.0], []
    monkeypatch.setattr(arrivals, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    monkeypatch.setattr(arrivals, "IDLE", 600)
    inbox = listed(dump.parent)
    with monkeypatch.context() as patch:
        patch.setattr(intake_module.hashlib, "file_digest", failing_with(PermissionError(13, "Permission denied")))
        for _ in range(7):
            assert [each.problem for each in take_due(inbox, intake)] == ["Permission denied"]
            waits.append(inbox.rest)
            now[0] += inbox.rest
    assert waits == [2, 4, 8, 16, 32, 60, 60]
    assert (archive.count("events"), archive.count("dumps WHERE will_retry"), inbox.waiting) == (1, 1, 1)
    assert len(take_due(listed(dump.parent), intake)) == 1, "after a restart"
    assert archive.rows("SELECT status, will_retry FROM dumps") == [("stored", False)]
    assert take_due(listed(dump.parent), intake) == []


def test_what_the_release_rejected_for_a_full_disk_is_taken_again(archive, intake, dump):
    intake.take(dump)
    archive.rows("UPDATE l2db_store.dump SET status = 'partial', reader_version = NULL, problem = 'it is cut short'")
    assert take_due(listed(dump.parent), intake) == []
    archive.rows("UPDATE l2db_store.dump SET problem = 'the archive is damaged (No space left on device)'")
    take_due(listed(dump.parent), intake)
    assert archive.rows("SELECT status, problem FROM dumps") == [("stored", None)]


def test_odd_names_are_found_again_and_a_deleted_file_is_given_up(archive, intake, tmp_path, monkeypatch):
    (folder := tmp_path / "new\nline").mkdir()
    paths = [folder / os.fsdecode(name) for name in (b"caf\xe9", b"a\nb", b"a\\nb", b"c\\\t", b"\xff" * 200)]
    monkeypatch.setattr(intake_module.hashlib, "file_digest", failing_with(MemoryError()))
    for path in paths:
        path.write_bytes(b"data")
        intake.take(path)
    paths.pop(0).unlink()
    with intake.engine.connect() as connection:
        assert sorted(files_to_retry(connection)) == sorted(paths)
    assert len(take_due(listed(tmp_path), intake)) == len(paths)
    assert archive.rows("SELECT name FROM dumps WHERE NOT will_retry") == [("caf\\xe9",)]


def test_links_are_followed_once_and_an_unreadable_subfolder_is_named(archive, tmp_path, monkeypatch):
    for name in ("in/real/a", "in/shut/b", "outside/c", "beside"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("notes")
    folder = tmp_path / "in"
    links = {"alias": "real", "file": "real/a", "far": "../outside", "twice": "../outside", "up": "..", "self": "self"}
    for name, target in links.items():
        (folder / name).symlink_to(target)
    (tmp_path / "outside/back").symlink_to(folder)
    assert list(Listing(folder).files) == [str(folder / name) for name in ("real/a", "shut/b", "far/c")]
    with monkeypatch.context() as patch:
        deny(patch, folder / "shut")
        complaint = f"{folder}/shut cannot be read: Permission denied"
        assert complaint in archive.run("ingest", folder, status=1).err
        inbox = listed(folder)
        assert inbox.trouble == complaint
    inbox.lookout.list_folder()
    assert inbox.trouble is None


def test_a_folder_that_vanishes_and_comes_back_is_watched_again(tmp_path):
    (folder := tmp_path / "in").mkdir()
    inbox, stopping = Inbox(folder, SETTINGS), threading.Event()
    thread = threading.Thread(target=inbox.listen, args=[stopping, threading.Event()])
    thread.start()
    try:
        until(lambda: inbox.lookout.has_listed)
        folder.rmdir()
        assert until(lambda: inbox.trouble) == f"the folder {folder} has vanished"
        folder.mkdir()
        until(lambda: inbox.trouble is None)
        for name in ("new", os.fsdecode(b"caf\xe9"), "later"):
            (folder / name).write_text("data")
            until(lambda name=name: str(folder / name) in inbox.lookout.changes, "its notice")
    finally:
        stopping.set()
        thread.join()


@pytest.mark.skipif(sys.platform != "linux", reason="needs leases")
def test_only_a_file_that_was_moved_into_place_need_not_settle(intake, tmp_path, monkeypatch):
    monkeypatch.setattr(arrivals, "BRIEF_SETTLE", 600)
    monkeypatch.setattr(intake, "take", lambda path, **_: Receipt(path))
    draft, written = tmp_path / "draft", tmp_path / "written"
    draft.write_text("data")
    until(lambda: written.write_text("data") and written.stat().st_mtime > draft.stat().st_mtime)  # the clock is coarse
    draft.rename(tmp_path / "moved")
    inbox = listed(tmp_path)
    assert ([each.path.name for each in take_due(inbox, intake)], inbox.waiting) == (["moved"], 1)


def test_a_backlog_costs_one_look_at_each_file_and_a_new_file_goes_first(intake, tmp_path, monkeypatch):
    for number in range(500):
        (tmp_path / str(number)).write_text("data")
    looks, queries, state_of = [], [], arrivals.state_of
    monkeypatch.setattr(arrivals, "state_of", lambda path: looks.append(path) or state_of(path))
    monkeypatch.setattr(intake, "take", lambda path, **_: Receipt(path))
    inbox = listed(tmp_path)
    with intake.engine.connect() as connection:
        event.listen(connection, "before_cursor_execute", lambda *_: queries.append(1))
        inbox.take_next(connection, intake)
        (new := tmp_path / "new").write_text("data")
        until(lambda: os.utime(new, (0, 0)) or new.stat().st_ctime > (tmp_path / "499").stat().st_ctime)
        inbox.lookout.notice(new)
        assert (inbox.take_next(connection, intake).path, inbox.waiting) == (new, 499)
        while inbox.take_next(connection, intake):
            pass
        inbox.lookout.list_folder()
        assert inbox.take_next(connection, intake) is None
    assert (len(looks), len(queries), inbox.waiting) == (501, 3, 0)
