"""EPS native IASI_PCS_1C, format version 10: the records of a product of principal-component scores."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue.instruments import IASI
from l2db.ingest.errors import Problem, Remark, UnreadableError
from l2db.ingest.observations import Observations
from l2db.ingest.readers.eps_layouts import VARIABLE_SCALE
from l2db.ingest.readers.eps_records import RECORD_HEADER, RecordClass, is_scan_line
from l2db.ingest.readers.layout import layout, scaled
from l2db.ingest.scores import SentBand, with_scores
from l2db.ingest.source import Source
from l2db.ingest.spectra import identifications_in
from l2db.ingest.swath import CLUSTERS, IMAGER_CHANNELS

BANDS, FOVS = 3, IASI.positions
SCORE_TYPES = (">i4", ">i2", "i1")  # of the three parts of each band: the leading scores are the largest
FIRST_SCORE = 66414  # byte
QUANTUM_DIGITS, RESIDUAL_DIGITS = 2, 3
COMPRESSION = layout(
    62,
    counts=(20, ">u2", BANDS, len(SCORE_TYPES)),
    first=(38, ">u2", BANDS),
    channels=(44, ">u2", BANDS),
    quantum=(50, ">u2", BANDS),
)


def _line_layout(compression: np.void) -> np.dtype:
    """The fields that a line of whole spectra has too bear the same names."""
    parts, offset = {}, FIRST_SCORE
    for (band, part), count in np.ndenumerate(compression["counts"]):
        parts[f"scores_{band}_{part}"] = (offset, SCORE_TYPES[part], FOVS, int(count))
        offset += FOVS * int(count) * np.dtype(SCORE_TYPES[part]).itemsize
    return layout(
        offset + FOVS * BANDS * 2,
        header=(0, RECORD_HEADER),
        bad_band=(722, "u1", FOVS, BANDS),
        location=(1346, ">i4", FOVS, 2),
        satellite=(2306, ">i4", FOVS, 2),
        sun=(3266, ">i4", FOVS, 2),
        cluster_count=(4254, ">i4", FOVS),
        cluster_coverage=(4734, VARIABLE_SCALE, FOVS, CLUSTERS, 1),
        cluster_mean=(15654, VARIABLE_SCALE, FOVS, CLUSTERS, IMAGER_CHANNELS),
        cluster_deviation=(40854, VARIABLE_SCALE, FOVS, CLUSTERS, IMAGER_CHANNELS),
        cloud_percent=(66054, "u1", FOVS),
        imager_quality=(66294, "u1", FOVS),
        residual=(offset, ">u2", FOVS, BANDS),
        **parts,
    )


def _sent_bands(line: np.void, compression: np.void, identifications: dict[int, int]) -> Iterator[SentBand]:
    quanta, residual = scaled(compression["quantum"], QUANTUM_DIGITS), scaled(line["residual"], RESIDUAL_DIGITS)
    if not (quanta > 0).all():
        raise UnreadableError("the IASI scores have no quantisation factor")
    for band in range(BANDS):
        scores = np.hstack([scaled(line[f"scores_{band}_{part}"], 0) for part in range(len(SCORE_TYPES))])
        scores[line["bad_band"][:, band] != 0] = np.nan
        first = int(compression["first"][band])
        last = first + int(compression["channels"][band]) - 1
        yield SentBand(first, last, identifications.get(band), scores * quanta[band], residual[:, band])


def score_lines(
    walk: Iterator[tuple[np.void, bytes]], source: Source, blank_fovs: Callable[[NDArray], Observations]
) -> Iterator[Observations | Problem | Remark]:
    """`blank_fovs` gives the FOVs of one line, with all but their spectra."""
    compression = None
    identifications: dict[int, int] = {}
    for header, data in walk:
        if header["kind"] == RecordClass.GIADR and len(data) == COMPRESSION.itemsize:
            compression = np.frombuffer(data, COMPRESSION)[0]
        elif header["kind"] != RecordClass.MDR:  # such as the pointers to the eigenvector files
            identifications |= identifications_in(data.decode("latin-1"))
        elif is_scan_line(header):
            if compression is None:
                raise UnreadableError("the IASI product has no record of its numbers of scores")
            line_layout = _line_layout(compression)
            if len(data) != line_layout.itemsize:
                yield Problem(
                    f"IASI records of scores have {len(data)} bytes, and not the {line_layout.itemsize} "
                    "of format version 10, which l2db reads"
                )
            elif not source.may_decode():
                yield Problem(f"the IASI line before byte {source.offset} crashes the decoder")
            else:
                lines = np.frombuffer(data, line_layout)
                sent = list(_sent_bands(lines[0], compression, identifications))
                yield from with_scores(blank_fovs(lines), sent, source.options)
