"""The percentage of a long command. Those of training and gridding are checked where they are run anyway."""

import io
import sys

import pytest

from l2db.cli import main
from l2db.ingest.progress import as_steps, divided, reported
from l2db.queries import bulk, questions
from support.running import run, shows_progress


def test_steps_within_steps_share_the_whole_by_their_weights():
    shares = []
    first, second = divided(shares.append, 1, 3)
    first(0.5)
    for items, step in as_steps(["ab", "c", ""], second):
        assert "".join(reported(items, step)) == items
    assert shares == [0.125, 0.375, 0.5, 0.5, 0.75, 0.75, 1]


@pytest.mark.parametrize("form", ["bufr", "eps", "netcdf", "csv", "json", "geojson", "parquet", "sharppy"])
def test_an_export_logs_its_percentage(clean_run, monkeypatch, tmp_path, form):
    monkeypatch.setattr(bulk, "BATCH", 20)
    target = tmp_path if form == "sharppy" else tmp_path / "out"
    shows_progress(clean_run.run, "export", target, "--format", form, "--every-fov", 14, steps=3)


def test_so_do_a_job_and_a_query_into_a_file(filled, monkeypatch, tmp_path):
    monkeypatch.setattr(bulk, "BATCH", 500)
    monkeypatch.setattr(questions, "ROWS_AT_ONCE", 25)
    (settings := tmp_path / "settings.toml").write_text("[exports.all]\nfolder = 'out'\nformat = 'csv'")
    shows_progress(filled.run, "export", "--job", "all", "--config", settings)
    shows_progress(filled.run, "query", "--limit", 100, "-o", tmp_path / "out.csv", steps=4)


def test_so_does_a_simulation(tmp_path):
    shows_progress(run, "simulate", tmp_path, "--minutes", 0.2, steps=4)


def test_a_terminal_shows_it_beside_a_bar(clean_run, monkeypatch, tmp_path):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("L2DB_URL", clean_run.url)
    with pytest.raises(SystemExit, match="0"):
        main(["export", str(tmp_path / "out.csv")])
    assert "100%" in terminal.getvalue()
