"""The CF checker."""

import subprocess
import sys
from pathlib import Path


def passes_cf_checker(path, but=()):
    command = [Path(sys.executable).with_name("compliance-checker"), "--test", "cf:1.9", "--criteria", "normal", path]
    command[1:1] = [word for check in but for word in ("--skip-checks", check)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert "All tests passed" in result.stdout, result.stdout + result.stderr
    return True
