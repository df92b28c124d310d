"""The CF checker."""

import subprocess
import sys
from pathlib import Path


def passes_cf_checker(path):
    command = [Path(sys.executable).with_name("compliance-checker"), "--test", "cf:1.9", "--criteria", "normal", path]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert "All tests passed" in result.stdout, result.stdout + result.stderr
    return True
