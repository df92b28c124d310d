"""Making every kernel ready, on several cores. As a program, it does so ahead of the first run."""

import os
import subprocess
import sys
from importlib import import_module

from l2db.retrieval.kernels.cache import cache_folder
from l2db.retrieval.kernels.jit import KERNELS, prepare

MOST_PROCESSES = 4  # each takes 0.3 GB


def _names() -> list[str]:
    import_module("l2db.retrieval.pipeline")  # it imports every kernel
    return sorted(name for name in KERNELS if name.startswith("l2db."))


def are_compiled() -> bool:
    return all(KERNELS[name]._cache.is_filled() for name in _names())


def _compile_in_processes(count: int) -> None:
    """They share one pipe of the kernels' numbers, so each takes the next when it is free."""
    numbers, sending = os.pipe()
    os.write(sending, bytes(range(len(_names()))))
    os.close(sending)
    command = [sys.executable, "-P", "-m", __spec__.name, "--numbered"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    # What they fail to compile, this process tries too, and it reports the error.
    helpers = [
        subprocess.Popen(command, env=environment, stdin=numbers, stderr=subprocess.DEVNULL) for _ in range(count)
    ]
    os.close(numbers)
    for helper in helpers:
        helper.wait()


def prepare_kernels(cores: int) -> None:
    if cores > 1 and not are_compiled() and os.access(cache_folder(), os.W_OK):
        _compile_in_processes(min(cores, MOST_PROCESSES))
    for name in _names():
        prepare(name)


if __name__ == "__main__":
    if "--numbered" in sys.argv:
        while number := os.read(sys.stdin.fileno(), 1):
            prepare(_names()[number[0]])
    else:
        prepare_kernels(os.cpu_count() or 1)
