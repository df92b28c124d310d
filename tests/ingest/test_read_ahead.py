"""Reading ahead changes when a file is decoded, and never what comes of it."""

import os
import shutil
import signal
from contextlib import closing, contextmanager

import pytest

from l2db.ingest import read_ahead
from l2db.ingest.decoder import Decoder
from l2db.ingest.errors import UnreadableError
from l2db.ingest.read_ahead import ReadAhead
from l2db.ingest.source import ReadOptions
from l2db.ingest.swath import Swath
from support.running import until


class CountingDecoder(Decoder):
    def __init__(self, options):
        super().__init__(options)
        self.begun, self.finished = [], []

    def read(self, path, progress=None):
        self.begun.append(path)
        yield from super().read(path, progress)
        self.finished.append(path)


@contextmanager
def reading(*paths, options=None, stalled=False):
    with closing(CountingDecoder(options or ReadOptions())) as decoder:
        decoder.start()
        if stalled:
            decoder.child.send_signal(signal.SIGSTOP)
        with closing(ReadAhead(decoder, paths)) as ahead:
            yield ahead


def instruments(ahead, path):
    return [item.instrument.name for item in ahead.read(path, lambda _: None) if isinstance(item, Swath)]


def test_a_file_is_decoded_once_before_it_is_asked_for_unless_it_has_changed(pass_files, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    changing = shutil.copy(pass_files["hirs"], tmp_path / "changing")
    with reading(tmp_path / "pipe", tmp_path / "absent", pass_files["mhs"], changing) as ahead:
        until(lambda: len(ahead.decoder.finished) == 2)
        shutil.copy(pass_files["amsu-a"], changing)
        assert [instruments(ahead, each) for each in (pass_files["mhs"], changing)] == [["mhs"], ["amsu-a"]]
        assert ahead.decoder.begun == [pass_files["mhs"], changing, changing]


def test_little_is_held_and_a_file_that_is_passed_over_or_left_is_not_mixed_into_the_next(pass_files, monkeypatch):
    monkeypatch.setattr(read_ahead, "MOST_HELD", 1)
    with reading(*pass_files.values()) as ahead:
        first, second, third = pass_files
        with closing(ahead.read(pass_files[first], lambda _: None)) as items:
            next(items)
        assert ahead.decoder.begun == [pass_files[first]]
        assert [instruments(ahead, pass_files[each]) for each in (third, second)] == [[third], [second]]


def test_an_error_comes_with_its_own_file(pass_files):
    small, large = pass_files["amsu-a"], pass_files["mhs"]
    with reading(large, small, options=ReadOptions(max_file=small.stat().st_size)) as ahead:
        with pytest.raises(UnreadableError, match="larger than the limit"):
            instruments(ahead, large)
        assert instruments(ahead, small) == ["amsu-a"]
        assert ahead.decoder.begun == [large, small]


def test_a_hanging_decoder_does_not_hold_up_the_end(pass_files):
    with reading(pass_files["mhs"], stalled=True) as ahead:
        until(lambda: ahead.decoder.begun)
        child = ahead.decoder.child
        ahead.close()
        assert (child.poll(), ahead.decoder.finished) == (-signal.SIGKILL, [])
