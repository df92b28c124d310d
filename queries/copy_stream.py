"""The rows of a COPY as the server sends them: one message each, with the header in the first, and then the trailer."""

from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor

import psycopg

HEADER_SIZE, TRAILER_SIZE = 19, 2


def _take(copy: psycopg.Copy, count: int) -> tuple[list[bytes], bool]:
    """Up to so many messages, and whether they are the last.

    Those that have already come are taken straight from libpq, in a fifth of the time of `copy.read`.
    """
    server, messages = copy.connection.pgconn, list[bytes]()
    for _ in range(count):
        size, data = server.get_copy_data(1)
        if size < 0:  # it has ended before its trailer
            results = list(iter(server.get_result, None))
            raise psycopg.errors.error_from_result(results[0])
        message = bytes(data if size else copy.read())
        if len(message) == TRAILER_SIZE or (
            len(message) == HEADER_SIZE + TRAILER_SIZE and message.startswith(b"PGCOPY")
        ):
            copy.read()  # which ends it
            return messages, True
        messages.append(message)
    return messages, False


def row_batches(copy: psycopg.Copy, size: int) -> Generator[list[bytes], None, None]:
    """The server would stop while the caller works on a batch, so a thread takes the next meanwhile."""
    rows, ended = _take(copy, size)
    if rows:
        rows[0] = rows[0][HEADER_SIZE:]
    with ThreadPoolExecutor(1) as thread:
        while not ended:
            coming = thread.submit(_take, copy, size)
            try:
                yield rows
                rows, ended = coming.result()
            finally:
                if not coming.done():  # the caller has given up
                    copy.connection.cancel_safe()
    if rows:
        yield rows
