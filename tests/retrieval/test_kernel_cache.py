"""Trouble with the cache of kernels costs a compilation and a warning, and nothing else."""

import os

import pytest

from l2db.retrieval.kernels import cache
from l2db.retrieval.kernels.jit import kernel
from support.running import files_limited_to


def double(value):
    return 2 * value


def is_loaded_from_cache(value=21):
    fresh = kernel(double)
    assert fresh(value) == 2 * value
    return bool(fresh.stats.cache_hits)


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    cache.cache_folder.cache_clear()
    yield tmp_path
    cache.cache_folder.cache_clear()


DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "garbage": lambda content: b"\xff" * len(content),
    "hole": lambda content: content[:300] + bytes(200) + content[500:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(root, caplog, suffix, damage):
    assert not is_loaded_from_cache()
    (path,) = root.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [is_loaded_from_cache(), is_loaded_from_cache()] == [False, True]
    assert caplog.text.count("is damaged") == 1


def test_a_full_disk_is_named_once(root, caplog):
    with files_limited_to(0):
        loaded = [is_loaded_from_cache(), is_loaded_from_cache()]
    assert loaded == [False, False]
    assert caplog.text.count("File too large") == 1
    assert not [path for path in root.rglob("*") if path.is_file()]


def test_an_index_that_was_written_without_its_code_does_not_load_another_kernel(root):
    is_loaded_from_cache(21)
    (index,), (code,) = root.rglob("*.nbi"), root.rglob("*.nbc")
    index.unlink()
    with files_limited_to(code.stat().st_size // 2):
        is_loaded_from_cache(0.25)
    assert index.exists()
    assert not is_loaded_from_cache(0.25)


def test_kernels_run_where_no_cache_folder_can_be_made(root, monkeypatch, caplog):
    (root / "file").touch()
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "L2DB_HOME"):
        monkeypatch.setenv(name, str(root / "file"))
    assert not is_loaded_from_cache()
    assert "cannot be cached" in caplog.text


def test_only_the_folders_that_nobody_has_used_for_long_are_removed(root):
    unused, read, started, foreign = (root / f"kernels-{name}" for name in ("a" * 12, "b" * 12, "c" * 12, "mine"))
    for folder in (unused, read, started, foreign):
        folder.mkdir()
        (folder / "kernel.nbi").touch()
        for path in (folder / "kernel.nbi", folder):
            os.utime(path, (0, 0))
    os.utime(read / "kernel.nbi")
    os.utime(started)
    assert {cache.cache_folder(), read, started, foreign} == set(root.iterdir())


def test_the_cache_says_whether_it_holds_a_kernel():
    fresh = kernel(double)
    assert not fresh._cache.is_filled()
    fresh(1)
    assert fresh._cache.is_filled()
