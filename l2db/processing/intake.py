"""Taking files in: decoding and storing. No input file is ever changed."""

import hashlib
import stat
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import numpy as np
import psycopg
from sqlalchemy import Connection, Engine, exists, func, select
from sqlalchemy.exc import DBAPIError

from l2db.database.schema import dump, pruned_day
from l2db.ingest import avhrr
from l2db.ingest.catalogue import Instrument, Kind, Platform, all_instruments
from l2db.ingest.decoder import Decoder
from l2db.ingest.errors import Problem, Remark, Setback, UnreadableError, setback_of
from l2db.ingest.halves import Half
from l2db.ingest.read_ahead import ReadAhead
from l2db.ingest.reading import Item, Recognised
from l2db.ingest.stamps import Stamper
from l2db.ingest.swath import Swath
from l2db.ingest.text import counted
from l2db.processing.channel_tally import ChannelTally
from l2db.processing.receipts import Receipt, checksum_on_record, give_up_on, record, stored_path
from l2db.processing.remote.files import RemoteFile
from l2db.processing.remote.storage import UNKNOWN_TIME, FetchError
from l2db.settings import Settings
from l2db.store import bookmarks
from l2db.store.auxiliary import Auxiliary, store_auxiliary
from l2db.store.avhrr import store_avhrr
from l2db.store.halves import lines_waiting, store_half
from l2db.store.lines import Stored, store_lines
from l2db.store.withdrawal import BY_OLDER_READER, withdraw_older_reading

AUXILIARY_BYTES, AUXILIARY_ITEMS = 64 << 20, 2000  # stored in one transaction
# SQLSTATEs that no content causes: read-only, deadlock, rights, disk or memory, locks, cancelled, I/O, damaged pages.
SERVER_TROUBLE = ("25006", "40", "42501", "53", "55", "57", "58", "XX001", "XX002")

Progress = Callable[[float], None] | None  # is told which fraction of a file has been read


class _CallerError(Exception):
    """Carries an error of the caller's `progress`, which is no failure of the file."""


def _reporting(progress: Progress) -> Callable[[float], None]:
    def report(fraction: float) -> None:
        try:
            if progress:
                progress(fraction)
        except Exception as error:
            raise _CallerError(error) from None

    return report


def _problem_of(error: Exception) -> Problem:
    original = getattr(error, "orig", None) or error
    cause = str(original).partition("\n")[0]
    if isinstance(original, psycopg.Error):
        if (original.sqlstate or "").startswith(SERVER_TROUBLE):
            return Setback(f"the database could not store it ({cause})")
        return Problem(f"its content could not be stored ({cause})")
    if isinstance(error, UnreadableError):
        return Problem(error)
    if isinstance(error, OSError):
        return Setback(error.strerror or cause)
    return setback_of(error) or Problem(f"its content could not be stored ({type(error).__name__}: {cause})")


def _is_lost(connection: Connection) -> bool:
    """Bulk loads go past SQLAlchemy, so the driver may know before it does."""
    return connection.invalidated or bool(getattr(connection.connection.driver_connection, "closed", True))


class _Storing:
    """Of the items of one file."""

    def __init__(self, connection: Connection, settings: Settings, receipt: Receipt, stamper: Stamper) -> None:
        self.connection, self.settings, self.receipt, self.stamper = connection, settings, receipt, stamper
        self.auxiliary: list[Auxiliary] = []
        self.auxiliary_bytes = 0
        self.half_lines: set[tuple[str, int]] = set()  # a line counts once, though the file may hold both of its halves
        self.tallies: dict[tuple[Platform, Instrument], ChannelTally] = {}
        self.displaced = 0

    def add(self, item: Item) -> None:
        receipt = self.receipt
        if isinstance(item, Problem | Remark):
            receipt.report([item])
        elif isinstance(item, Recognised):
            if item.name and not receipt.formats:
                withdraw_older_reading(self.connection, receipt.checksum, self.settings.forecast.reach)
            receipt.formats |= {item.name} if item.name else set()
        elif isinstance(item, Swath):
            self._stamp(item)
            self._count(item, store_lines(self.connection, item))
            receipt.lines += len(item)
            receipt.note(item)
        elif isinstance(item, Half):
            self._add_half(item)
        elif isinstance(item, avhrr.AvhrrLines):
            self._add_avhrr(item)
        else:
            item.stamp = self.stamper.complete(item.stamp)
            receipt.stamps.add(item.stamp)
            self.auxiliary.append(item)
            self.auxiliary_bytes += sum(getattr(value, "nbytes", 0) for value in vars(item).values())
            receipt.auxiliary_items += 1
            if self.auxiliary_bytes > AUXILIARY_BYTES or len(self.auxiliary) > AUXILIARY_ITEMS:
                self._flush()

    def _stamp(self, lines: Swath) -> None:
        assert lines.stamp is not None
        lines.stamp = self.stamper.complete(lines.stamp)
        self.receipt.stamps.update(int(each) for each in np.unique(lines.stamp[np.isfinite(lines.stamp)]))

    def _count(self, lines: Swath, stored: Stored) -> None:
        source = lines.platform, lines.instrument
        if source not in self.tallies:
            self.tallies[source] = ChannelTally(lines, self.settings.coefficients)
        self.tallies[source].add(lines)
        self.receipt.new_lines += stored.new_lines
        self.displaced += stored.displaced

    def _add_half(self, half: Half) -> None:
        receipt = self.receipt
        self._stamp(half.lines)
        pairing = store_half(self.connection, half, receipt.checksum)
        receipt.note(half.lines)
        receipt.report(pairing.findings)
        receipt.unpaired += pairing.unpaired
        for lines, stored in pairing.stored:
            self._count(lines, stored)
        if half.waits:
            self.half_lines |= {(half.lines.platform.name, time) for time in pairing.times}

    def _add_avhrr(self, lines: avhrr.AvhrrLines) -> None:
        receipt = self.receipt
        lines.stamp = self.stamper.complete(lines.stamp)
        receipt.stamps.add(lines.stamp)
        receipt.new_lines += store_avhrr(self.connection, lines)
        receipt.lines += len(lines)
        receipt.sources.add((lines.platform.name, avhrr.NAME))
        receipt.times += [lines.time.min(), lines.time.max()]

    def _flush(self) -> None:
        batch, self.auxiliary, self.auxiliary_bytes = self.auxiliary, [], 0
        reach = self.settings.forecast.reach
        self.receipt.new_auxiliary += store_auxiliary(self.connection, batch, reach)

    def finish(self) -> None:
        receipt = self.receipt
        if self.auxiliary:
            self._flush()
        receipt.lines += len(self.half_lines)
        if receipt.unpaired:
            receipt.waiting = lines_waiting(self.connection, receipt.checksum)
        for tally in self.tallies.values():
            receipt.report(tally.findings())
        if self.displaced:
            cause = "one copy has a wrong clock or wrong navigation"
            fovs_were = counted(self.displaced, "FOV was", "FOVs were")
            receipt.report([Remark(f"{fovs_were} already stored at another place: {cause}")])
        if receipt.formats and not (receipt.lines or receipt.auxiliary_items or receipt.problems or receipt.remarks):
            receipt.report([Problem(f"this {min(receipt.formats)} holds nothing that l2db can use")])


class Intake:
    """If it is `replacing`, each file wins over all that is stored, and over any later copy that is not replacing."""

    def __init__(
        self, engine: Engine, settings: Settings, replacing: bool = False, ahead: ReadAhead | None = None
    ) -> None:
        self.engine, self.settings, self.replacing = engine, settings, replacing
        self.ahead = ahead
        options, patience = settings.ingest.read_options(), settings.ingest.decoder_patience
        self.decoder = ahead.decoder if ahead else Decoder(options, patience)

    def close(self) -> None:
        if self.ahead:
            self.ahead.close()
        self.decoder.close()

    def _identify(self, receipt: Receipt, path: Path) -> None:
        status = path.stat()
        receipt.size = status.st_size
        if path == receipt.path:  # and not a download
            receipt.modified = status.st_mtime_ns // 1000
        if not stat.S_ISREG(status.st_mode):
            raise UnreadableError("it is not a regular file or a readable folder")
        if receipt.size <= self.decoder.options.max_file:
            with path.open("rb") as file:
                receipt.checksum = hashlib.file_digest(file, "sha256").hexdigest()

    def _is_repeat(self, connection: Connection, checksum: str, paired: bool = False) -> bool:
        """A file that was stored whole can change nothing, unless its content was pruned since.

        So can a half that once waited, if it is known to be `paired` by now.
        """
        c = dump.c
        its_days = pruned_day.c.day.between(func.date_trunc("day", c.first_time), c.last_time)
        conditions = [
            c.checksum == checksum,
            ~BY_OLDER_READER,
            c.problem.is_(None) & (c.lines + c.auxiliary_items > 0),
            ~exists().where(its_days | (c.auxiliary_items > 0)),
        ]
        if not paired:
            conditions.append(c.status != "waiting")
        if self.settings.ingest.eigenvectors:  # if they were named since, there are scores to add
            spectrometers = [each.name for each in all_instruments() if each.kind is Kind.INFRARED_SPECTROMETER]
            conditions.append(~c.instruments.overlap(spectrometers))
        with connection.begin():
            return connection.scalar(select(c.id).where(*conditions).limit(1)) is not None

    def _store(self, connection: Connection, receipt: Receipt, path: Path, progress: Progress) -> None:
        replacement = None
        if self.replacing:
            with connection.begin():
                replacement = bookmarks.advance(connection, bookmarks.REPLACEMENTS)
        storing = _Storing(connection, self.settings, receipt, Stamper(receipt.checksum, replacement))
        reader = self.ahead or self.decoder
        try:
            with closing(reader.read(path, _reporting(progress))) as items:
                for item in items:
                    storing.add(item)
        except UnreadableError as error:
            receipt.report([Problem(error)])
        storing.finish()

    def still_waiting(self, receipts: Iterable[Receipt]) -> list[Receipt]:
        """Those whose other half has not come since."""
        with self.engine.connect() as connection:
            return [each for each in receipts if each.waiting and lines_waiting(connection, each.checksum)]

    def _read(self, connection: Connection, receipt: Receipt, path: Path, progress: Progress) -> None:
        self._identify(receipt, path)
        receipt.repeated = not self.replacing and self._is_repeat(connection, receipt.checksum)
        if not receipt.repeated:
            self._store(connection, receipt, path, progress)

    def _fetch(self, connection: Connection, receipt: Receipt, file: RemoteFile, progress: Progress) -> None:
        """A file that is stored whole, and has not changed on its server, is not downloaded."""
        receipt.size, receipt.modified = max(file.state.size, 0), file.state.modified
        may_skip = not self.replacing and file.state.modified != UNKNOWN_TIME
        checksum = checksum_on_record(connection, file.url, file.state) if may_skip else None
        if checksum and self._is_repeat(connection, checksum, paired=not lines_waiting(connection, checksum)):
            receipt.checksum, receipt.repeated = checksum, True
            return
        with file.fetched(self.decoder.options, partial(_reporting(progress), 0.0)) as copy:
            receipt.modified = file.state.modified
            self._read(connection, receipt, copy, progress)

    def _attempt(self, connection: Connection, receipt: Receipt, file: Path | RemoteFile, progress: Progress) -> None:
        try:
            if isinstance(file, RemoteFile):
                self._fetch(connection, receipt, file, progress)
            else:
                self._read(connection, receipt, file, progress)
        except _CallerError as carrier:
            raise carrier.args[0] from None
        except Exception as error:
            if _is_lost(connection):
                raise
            connection.rollback()
            receipt.vanished = isinstance(error, FileNotFoundError) and not receipt.checksum
            receipt.fetch_error = error if isinstance(error, FetchError) else None
            problem = _problem_of(error)
            receipt.report([Problem(problem) if receipt.vanished else problem])

    def _record(self, connection: Connection, receipt: Receipt) -> None:
        """If even this fails, as on a full disk, at least the cause is recorded if it can be."""
        try:
            with connection.begin():
                record(connection, self.settings.events, receipt)
        except Exception as error:
            if _is_lost(connection):
                raise
            receipt.report([_problem_of(error)])
            bare = Receipt(receipt.path, receipt.size, receipt.modified, problems=receipt.problems)
            with suppress(DBAPIError), connection.begin():
                record(connection, self.settings.events, bare)

    def take(
        self, file: Path | RemoteFile, named: bool = True, progress: Progress = None, record_fetch_errors: bool = True
    ) -> Receipt:
        """A text or picture in a folder is passed over; one that was `named` is rejected.

        Any failure is in the receipt. Only the loss of the database is raised, whatever `progress` raises, and a
        FetchError that is not to be recorded.
        """
        receipt = Receipt(file.url if isinstance(file, RemoteFile) else file)
        with self.engine.connect() as connection:
            self._attempt(connection, receipt, file, progress)
            if receipt.fetch_error and not record_fetch_errors:
                raise receipt.fetch_error
            if receipt.status == "ignored" and named and not receipt.remarks:
                receipt.report([Problem("it is of no known format")])
            if not receipt.vanished:
                self._record(connection, receipt)
            elif isinstance(file, RemoteFile):
                with connection.begin():
                    give_up_on(connection, stored_path(file.url))
        return receipt
