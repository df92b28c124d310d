"""The coefficients of the microwave window tests, which the forward model gives for each kind of platform."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import Platform
from l2db.retrieval.files import Variables, locate, write_arrays

KIND = "microwave tests"
SURFACE_SECANTS = np.array([1.0, 1.25, 1.5, 1.75, 2.0])
_DIMENSIONS = {
    "scattering": "scattering_term power",
    "cirrus": "cirrus_term power",
    "surface_mean": "secant surface channel",
    "surface_inverse_covariance": "secant surface channel channel2",
}


class WindowCoefficients(NamedTuple):
    """NaN where the platform lacks a channel that they need."""

    scattering: NDArray  # (term, power): cubics in secant - 1 that predict 89 GHz
    cirrus: NDArray  # (term, power): the same for 183 ± 7 GHz
    surface_mean: NDArray  # (secant, surface type, channel) K
    surface_inverse_covariance: NDArray  # (secant, surface type, channel, channel)

    def write(self, path: Path, source: str) -> None:
        write_arrays(path, KIND, source, {name: (axes, getattr(self, name)) for name, axes in _DIMENSIONS.items()})


def file_name(platform: Platform) -> str:
    """Platforms with the same microwave instruments share a file. That of ATOVS is named for its humidity sounder."""
    names = [each.name for each in platform.microwave if not each.atovs_codes or each is platform.microwave[-1]]
    return f"tests-{'-'.join(names)}.nc"


@cache
def window_coefficients(platform: Platform, folder: Path | None) -> WindowCoefficients:
    """A new instrument needs no file: the fit takes a few seconds."""
    path = locate(file_name(platform), folder)
    if not path.exists():
        from l2db.retrieval.training.microwave_tests import fit_window_coefficients

        return fit_window_coefficients(platform, folder)
    file = Variables(path, KIND)
    return WindowCoefficients(**{name: file[name] for name in _DIMENSIONS})
