from contextlib import closing

import psycopg
import pytest

from l2db.queries import bulk


@pytest.fixture
def connection(clean_run):
    with psycopg.connect(clean_run.url, autocommit=True) as opened:
        yield opened
        assert opened.execute("SELECT 1").fetchone() == (1,)


@pytest.mark.parametrize("count", [0, 1, 9, 10, 11, 30])
def test_every_row_comes_once_wherever_the_batches_end(connection, count):
    batches = bulk.batches(connection, f"SELECT generate_series(1, {count}) AS n", {}, 10)
    numbers = list(range(1, count + 1))
    assert [each["n"].tolist() for each in batches] == [numbers[start : start + 10] for start in range(0, count, 10)]


@pytest.mark.parametrize("row", [1, 5, 25, 5000])
def test_an_error_of_the_server_is_raised_at_whichever_row(connection, row):
    with pytest.raises(psycopg.errors.DivisionByZero):
        list(bulk.batches(connection, f"SELECT 1 / ({row} - generate_series(1, 9000)) AS n", {}, 10))


def test_a_reader_who_gives_up_does_not_wait_for_the_next_batch(connection):
    # The first batch is large enough to be sent at once, and the second would take an hour.
    query = """SELECT repeat('x', 9000) AS text, pg_sleep(CASE WHEN n > 3 THEN 3600 ELSE 0 END) IS NULL AS slept
        FROM generate_series(1, 4) AS n"""
    with closing(bulk.batches(connection, query, {}, 2)) as batches:
        assert len(next(batches)["text"]) == 2
