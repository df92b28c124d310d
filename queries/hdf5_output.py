"""Writing netCDF-4 quickly, on a disk that may fill up.

HDF5 cannot close a file after a write has failed, and then crashes the process. So it is never told of the failure.
"""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray


class _ForgivingFile(io.FileIO):
    """After a failure it keeps what is written in memory, because HDF5 reads parts of it back."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        start, content = self.tell(), memoryview(data).cast("B")
        written = 0
        try:
            while written < len(content) and not self.failure:
                written += os.pwrite(self.fileno(), content[written:], start + written)
        except OSError as error:
            self.failure = error.with_traceback(None)  # its frames would outlive HDF5's buffer
        if self.failure:
            self._unwritten.append((start, bytes(content)))
        self.seek(start + len(content))
        return len(content)

    def readinto(self, buffer: Any) -> int:
        start, target = self.tell(), memoryview(buffer).cast("B")
        target[:] = os.pread(self.fileno(), len(target), start).ljust(len(target), b"\0")
        for offset, content in self._unwritten:
            first, stop = max(start, offset), min(start + len(target), offset + len(content))
            if first < stop:
                target[first - start : stop - start] = content[first - offset : stop - offset]
        self.seek(start + len(target))
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0

    def raise_failure(self) -> None:
        if self.failure:
            raise OSError(self.failure.errno, self.failure.strerror, os.fspath(self.name))


class _Netcdf(h5netcdf.File):
    def __init__(self, output: _ForgivingFile) -> None:
        super().__init__(output, "w")
        self._output = output

    def resize_dimension(self, dimension: str, size: int) -> None:
        """A large product stops here, at its next batch, and does not pile up in memory."""
        self._output.raise_failure()
        super().resize_dimension(dimension, size)

    def write_rows(self, name: str, start: int, values: NDArray) -> None:
        """To a variable that is shuffled and deflated, and whose chunks are runs of whole rows.

        Whole chunks are deflated here, by ISA-L, which is six times as fast as HDF5's zlib.
        """
        dataset = self._h5file[name]
        values, size = np.ascontiguousarray(values, dataset.dtype), dataset.chunks[0]
        for rows in np.split(values, range(size - start % size, len(values), size)):
            if len(rows) == size:
                shuffled = rows.view(np.uint8).reshape(-1, rows.itemsize).T.tobytes()
                corner = (start, *[0] * (rows.ndim - 1))
                dataset.id.write_direct_chunk(corner, isal_zlib.compress(shuffled, 1))
            else:
                dataset[start : start + len(rows)] = rows
            start += len(rows)


@contextmanager
def new_netcdf(path: Path) -> Iterator[h5netcdf.File]:
    with _ForgivingFile(path) as output:
        with _Netcdf(output) as file:
            yield file
        output.raise_failure()
