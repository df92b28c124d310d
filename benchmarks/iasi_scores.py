"""The real IASI spectra, sent as scores: how far their soundings are from those of the spectra.

The scores are computed and encoded here with h5py and ecCodes alone, so that nothing is shared with l2db's reader.
"""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import eccodes
import h5py
import numpy as np
from harness import DATA, figure, fresh_archive, l2db, rms
from numpy.typing import ArrayLike, NDArray

from l2db import connect

SPECTRA = DATA / "iasi" / "ias1_240.bufr"
EIGENVECTORS = [DATA / "iasi" / f"IASI_EV{band}_xx_Mxx" for band in (1, 2, 3)]
SETTINGS = f"[ingest]\neigenvectors = {[str(path) for path in EIGENVECTORS]}\n"
PROFILES = "SELECT temperature FROM soundings WHERE quality <> 'rejected' ORDER BY time, scan_position"
HEAD = """satelliteIdentifier year month day hour minute second latitude longitude satelliteZenithAngle bearingOrAzimuth
    solarZenithAngle solarAzimuth fieldOfViewNumber orbitNumber scanLineNumber heightOfStation"""
CHANNELS, SCALE_BANDS = 8461, 10
IASI, AVHRR = 221, 591


class Band(NamedTuple):
    first: int
    last: int
    quantum: float
    identification: float
    scores: NDArray  # (fov, score) whole numbers
    residual: NDArray  # (fov,)


def compress(spectra: NDArray, path: Path, count: int | None = None, quantum: float = 0.5) -> Band:
    """Figures 8 to 10 of the specification."""
    with h5py.File(path) as file:
        first, width = int(file.attrs["FirstChannel"]), int(file.attrs["NbrChannels"])
        anomaly = spectra[:, first - 1 : first - 1 + width] / file["Nedr"][()] - file["Mean"][()]
        vectors = file["Eigenvectors"][:count]
    scores = np.round(anomaly @ vectors.T / quantum)
    residual = np.sqrt(np.mean((anomaly - quantum * scores @ vectors) ** 2, axis=1))
    return Band(first, first + width - 1, quantum, np.nan, scores, residual)


def _set(handle: int, key: str, columns: Iterable[ArrayLike], count: int, compressed: bool) -> None:
    """The first occurrences of an element, each with one value for all subsets or one for each."""
    values = [np.broadcast_to(np.asarray(column, float), count) for column in columns]
    values = [np.nan_to_num(each, nan=eccodes.CODES_MISSING_DOUBLE) for each in values]
    if compressed:
        for rank, column in enumerate(values, 1):
            eccodes.codes_set_double_array(handle, f"#{rank}#{key}", column)
    elif values:
        table = np.full((count, eccodes.codes_get_size(handle, key) // count), eccodes.CODES_MISSING_DOUBLE)
        table[:, : len(values)] = np.transpose(values)
        eccodes.codes_set_double_array(handle, key, table.ravel())


def as_bufr(
    head: Mapping[str, ArrayLike],
    bands: Sequence[Band],
    radiances: Mapping[int, NDArray] | None = None,
    compressed: bool = True,
    quality: Sequence[ArrayLike] = (0, 0, 0),
) -> bytes:
    """One message of 3-40-008. `radiances` are the selection, by channel number."""
    radiances, count = radiances or {}, len(bands[0].scores)
    digits = (7, 8, 9)
    scale = {channel: 10.0 ** digits[sum(channel > band.last for band in bands)] for channel in radiances}
    spare = [np.nan] * (SCALE_BANDS - len(bands))
    firsts, lasts = [band.first for band in bands], [band.last for band in bands]
    elements: dict[str, Sequence[ArrayLike]] = {key: [values] for key, values in head.items()} | {
        "satelliteInstruments": [IASI, AVHRR],
        "startChannel": [*firsts, *firsts, *spare, *firsts],
        "endChannel": [*lasts, *lasts, *spare, *lasts],
        "gqisFlagQual": quality,
        "channelScaleFactor": digits,
        "channelNumber": list(radiances),
        "scaledIasiRadiance": [np.round(values * scale[channel]) for channel, values in radiances.items()],
        "scoreQuantizationFactor": [band.quantum for band in bands],
        "residualRmsInBand": [np.where(band.residual < 16.38, band.residual, np.nan) for band in bands],
        "databaseIdentification": [band.identification for band in bands],
        "nonNormalizedPrincipalComponentScore": [column for band in bands for column in band.scores.T],
    }
    replications = [len(radiances), *(band.scores.shape[1] for band in bands)] * (1 if compressed else count)
    handle = eccodes.codes_bufr_new_from_samples("BUFR4")
    header = {"masterTablesVersionNumber": 30, "dataCategory": 21, "numberOfSubsets": count}
    for key, value in (header | {"compressedData": int(compressed)}).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_array(handle, "inputExtendedDelayedDescriptorReplicationFactor", replications)
    eccodes.codes_set(handle, "unexpandedDescriptors", 340008)
    for key, columns in elements.items():
        _set(handle, key, columns, count, compressed)
    eccodes.codes_set(handle, "pack", 1)
    message = bytes(eccodes.codes_get_message(handle))
    eccodes.codes_release(handle)
    return message


def real_scores() -> bytes:
    """With no channels."""
    with SPECTRA.open("rb") as file:
        handle = eccodes.codes_bufr_new_from_file(file)
    eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
    eccodes.codes_set(handle, "unpack", 1)
    head = {key: eccodes.codes_get_double_array(handle, f"#1#{key}") for key in HEAD.split()}
    descriptors = eccodes.codes_get_array(handle, "expandedDescriptors")
    values = eccodes.codes_get_array(handle, "numericValues").reshape(-1, len(descriptors))
    eccodes.codes_release(handle)
    spectra = values[:, descriptors == 14046][:, :CHANNELS]
    scale_bands = (values[0, descriptors == each][:SCALE_BANDS] for each in (25140, 25141, 25142))
    for first, last, digits in zip(*scale_bands, strict=True):
        if first > 0:
            spectra[:, int(first) - 1 : int(last)] *= 10.0**-digits
    return as_bufr(head, [compress(spectra, path) for path in EIGENVECTORS])


def temperatures(content: bytes, settings: str = SETTINGS) -> NDArray:
    """(sounding, level)."""
    with fresh_archive(settings) as home:
        (home / "iasi.bufr").write_bytes(content)
        l2db("run", home / "iasi.bufr")
        return np.array(connect().sql(PROFILES)["temperature"].tolist(), float)


def main() -> None:
    from_scores = temperatures(real_scores())
    for name, setting, limit in (("spectra", "", 0.5), ("unfiltered spectra", "noise_filter = false", None)):
        difference = from_scores - temperatures(SPECTRA.read_bytes(), SETTINGS + setting)
        figure(f"Temperature from scores less that from {name}: RMS of {len(difference)}", rms(difference), "K")
        figure("The worst level of any sounding", float(np.nanmax(np.abs(difference))), "K", limit)


if __name__ == "__main__":
    main()
