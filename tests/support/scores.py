"""Simulated IASI spectra with made-up eigenvectors, and messages of their scores."""

import struct

import h5py
import iasi_scores
import numpy as np

from l2db.ingest.observations import Observations
from l2db.ingest.readers.eps_records import RecordClass
from l2db.ingest.source import ReadOptions
from l2db.ingest.times import to_calendar
from l2db.queries.products.bufr_message import CALENDAR
from l2db.simulation.writers import _common_values, _fov_times
from support import native
from support.passes import swath_of

NOISE = np.repeat(native.SPECTRUM_NOISE, np.diff(native.BANDS)[:, 0])
COUNT = 40  # eigenvectors of each band
THRESHOLDS = (1.3,) * 12
EUMETSAT_NAME = "IASI_EV{band}_xx_Mxx_20110125000000Z_xxxxxxxxxxxxxxZ_2011011900{version:04}Z_xxxx_xxxxxxxxxx"


class Scene:
    """One line. Its spectra are within the span of the eigenvectors, but for their noise."""

    def __init__(self, folder):
        self.swath = swath_of("iasi", "Metop-B", seconds=8)[:1]
        self.fovs = Observations.of(self.swath, self.swath.located)
        whole = native.whole_spectra(self.swath)[0]
        self.paths = native.write_eigenvectors(folder, whole, COUNT)
        self.options = ReadOptions(eigenvectors=self.paths, outlier_thresholds=THRESHOLDS)
        self.pure = self.spectra_of([iasi_scores.compress(whole, path, quantum=1e-3) for path in self.paths])
        self.spectra = self.pure + NOISE * np.random.default_rng(0).normal(size=whole.shape)

    def spectra_of(self, bands):
        parts = []
        for band, path in zip(bands, self.paths, strict=True):
            with h5py.File(path) as file:
                vectors = file["Eigenvectors"][: band.scores.shape[1]]
                parts.append(file["Nedr"][()] * (file["Mean"][()] + band.quantum * band.scores @ vectors))
        return np.hstack(parts)

    def bands(self, fovs=8, counts=(COUNT,) * 3, quantum=0.5, **changes):
        return [
            iasi_scores.compress(self.spectra[:fovs], path, count, quantum)._replace(**changes)
            for path, count in zip(self.paths, counts, strict=True)
        ]

    def bufr(self, bands, channels=(), **options):
        fovs = self.fovs[: len(bands[0].scores)]
        head = {key.removeprefix("#1#"): values for key, values in _common_values(fovs, first_position=0).items()}
        head |= dict(zip(CALENDAR, to_calendar(_fov_times(fovs)), strict=True))
        radiances = {channel: self.spectra[: len(fovs), channel - 1] for channel in channels}
        return iasi_scores.as_bufr(head, bands, radiances, **options)

    def eps(self, bands, version=104, bad_band=(), product_type="PCS"):
        """Field after field, with the sizes of EUMETSAT's table. A band has 2 long scores, 30 short, and then bytes."""
        swath, time = self.swath, self.swath.time[0]

        def record(kind, body):
            return native._record(kind, 20 + len(body), time, group=8).tobytes() + body

        def microdegrees(*pair):
            return np.round(np.stack(pair, axis=-1) * 1e6).astype(">i4").tobytes()

        quality = np.zeros((120, 3), "u1")
        for place in bad_band:
            quality[place] = 1
        fields = [
            bytes(2 + 4 + 4 + 32 + 3 * 180 + 120),
            quality.tobytes(),
            bytes(240 + 4 * 5 + 4),
            microdegrees(swath.longitude, swath.latitude),
            microdegrees(swath.zenith_angle, swath.azimuth_angle),
            microdegrees(swath.solar_zenith_angle, swath.solar_azimuth_angle),
            bytes(4 + 24),
            struct.pack(">i", 1) * 120,
            struct.pack(">bi", 0, 100) * 840,
            bytes(2 * 3360),
            struct.pack(">bi", 3, 80) * 5040,
            struct.pack(">bi", 3, 2) * 5040,
            bytes([40] * 120),
            bytes(2 * 120),
        ]
        counts = []
        for band in bands:
            for part, kind in zip(np.split(band.scores, [2, 32], axis=1), (">i4", ">i2", "i1"), strict=True):
                limits = np.iinfo(kind)
                fields.append(np.where(np.abs(part) <= limits.max, part, limits.min).astype(kind).tobytes())
                counts.append(part.shape[1])
        residual = np.column_stack([band.residual for band in bands])
        fields.append(np.nan_to_num(np.round(residual * 1000), nan=65535).astype(">u2").tobytes())
        firsts, widths = [band.first for band in bands], [band.last - band.first + 1 for band in bands]
        compression = struct.pack(">21H", *counts, *firsts, *widths, *[round(100 * bands[0].quantum)] * 3, 50, 50, 50)
        names = (EUMETSAT_NAME.format(band=band, version=version).encode().ljust(100) for band in (1, 2, 3))
        records = [record(RecordClass.GEADR, name) for name in names]
        records += [record(RecordClass.GIADR, compression), record(RecordClass.MDR, b"".join(fields))]
        return native._product(swath, np.frombuffer(b"".join(records), "u1"), product_type=product_type)
