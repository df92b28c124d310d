"""Compiled kernels in the user's cache folder, since the package's own may be read-only.

The cache only saves time. If it is damaged or cannot be written, the kernel is compiled and a warning says why.
"""

import hashlib
import logging
import os
import pickle
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

KERNEL_FOLDERS = ("kernels", "forward", "inverse")  # their constants are compiled in, too
DIGITS = 12
UNUSED_SECONDS = 30 * 86400  # after which the folder of another version is removed

log = logging.getLogger("l2db.kernels")


def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name in KERNEL_FOLDERS or b"kernels.jit import" in source:
            digest.update(source)
    return digest.hexdigest()[:DIGITS]


def _remove_unused(root: Path) -> None:
    """Version 0.1.0 does not touch its folder when it starts, so the reading of a file counts as use too."""
    for folder in root.glob("kernels-" + "[0-9a-f]" * DIGITS):
        with suppress(OSError):
            last_use = max([folder.stat().st_mtime, *(path.stat().st_atime for path in folder.rglob("*.nb[ic]"))])
            if time.time() - last_use > UNUSED_SECONDS:
                shutil.rmtree(folder)


@cache
def cache_folder() -> Path:
    """A folder named for the kernels' source: Numba alone misses a change to a kernel that another one calls."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "l2db"
    name = f"kernels-{_source_digest()}"
    folders = [
        Path(root, name) for root in (os.environ.get("NUMBA_CACHE_DIR"), home, os.environ.get("L2DB_HOME")) if root
    ]
    for folder in folders:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                folder.touch()
                _remove_unused(folder.parent)
                return folder
    return folders[0]


@cache
def _warn_once(message: str) -> None:
    log.warning(message)


class _Locator(caching.UserProvidedCacheLocator):
    """Numba's own would fall back on the package's folder, or fail, if the disk is full."""

    @classmethod
    def from_function(cls, py_func: Callable, py_file: str) -> "_Locator":
        return cls(py_func, py_file)

    def get_cache_path(self) -> str:
        return str(cache_folder() / self.get_suitable_cache_subpath(self._py_file))


class _Implementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _CheckedFiles(caching.IndexDataCacheFile):
    """Machine code is stored with a checksum, because loading damaged code crashes the process.

    It is also stored with its key: the index is written first, and may be left to point at an older file.
    """

    def save(self, key: Any, data: Any) -> None:
        content = self._dump((numba.__version__, key, data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        if (stored := super().load(key)) is None:
            return None
        checksum, content = stored
        if hashlib.sha256(content).digest() != checksum:
            raise ValueError("its checksum is wrong")
        version, its_key, data = pickle.loads(content)
        return data if (version, its_key) == (numba.__version__, key) else None


class KernelCache(caching.FunctionCache):
    _impl_class = _Implementation

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def is_filled(self) -> bool:
        return Path(self.cache_path, f"{self._impl.filename_base}.nbi").exists()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba would first import all that it can compile, which takes longer than loading every kernel.
            return self._load_overload(sig, target_context)
        except Exception as error:  # unpickling garbage can raise anything
            files, cause = Path(self.cache_path, self._impl.filename_base), f"{type(error).__name__}: {error}"
            log.warning(
                "The cached kernel %s is damaged or unreadable (%.200s), so it is compiled again.", files, cause
            )
            with suppress(OSError):
                self.flush()  # an empty index, so that the files are written afresh
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:  # a damaged index that could not be replaced is read again here
            cause = getattr(error, "strerror", None) or type(error).__name__
            _warn_once(
                f"Kernels cannot be cached in {cache_folder()} ({cause}), so the next start compiles them again."
            )
