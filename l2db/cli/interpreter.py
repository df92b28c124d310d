"""Settings of the interpreter that suit a program which imports much, and computes on arrays in threads."""

import atexit
import gc
import sys

# Imports make half a million objects that live to the end. At the usual 700, the collector spends a third of the
# start-up on them. Arrays are freed by their reference counts, and do not wait for it.
OBJECTS_BETWEEN_COLLECTIONS = 50_000
# A thread that comes back from a query or from NumPy waits this long for one that runs Python. It is usually 5 ms.
SWITCH_INTERVAL = 0.0005  # s


def tune_interpreter() -> None:
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    sys.setswitchinterval(SWITCH_INTERVAL)
    atexit.register(gc.freeze)  # or it would collect them all, just before the process ends
