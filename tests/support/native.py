"""Writers of the native level 1 formats, and of IASI eigenvector files."""

import h5py
import numpy as np

from l2db.ingest import planck
from l2db.ingest.catalogue import AMSU_A, HIRS, IASI, channel_constants, iasi_wavenumber
from l2db.ingest.readers import aapp, eps, klm
from l2db.ingest.readers.eps_records import RECORD_HEADER
from l2db.ingest.spectra import IASI_SAMPLES
from l2db.ingest.swath import ANGLES
from l2db.ingest.times import DAY, YEAR_2000, to_datetime

BANDS = ((0, 1997), (1997, 5116), (5116, IASI_SAMPLES))
SPECTRUM_NOISE = (2e-6, 3e-7, 3e-8)  # W m-2 sr-1 m, by band


def _radiance(swath):
    return planck.radiance(
        swath["brightness_temperature"].astype(float), *np.array(channel_constants(swath.platform, swath.instrument))
    )


def _place(lines, swath, angles):
    lines["location"] = np.round(np.stack([swath["latitude"], swath["longitude"]], axis=-1) * 1e4)
    values = np.stack([swath[name] for name in angles], axis=-1)
    lines["angles"][..., : len(angles)] = np.round(100 * np.where(values > 180, values - 360, values))


def _date(lines, swath):
    moments = [to_datetime(time) for time in swath.time]
    lines["year"], lines["day"] = [each.year for each in moments], [each.timetuple().tm_yday for each in moments]
    lines["milliseconds"] = swath.time % DAY // 1000
    return moments[0].year, moments[0].timetuple().tm_yday


def _record(kind, size, time, group=0):
    short = ((time - YEAR_2000) // DAY, time % DAY // 1000)
    return np.array((kind, group, 0, 2, size, short, short), RECORD_HEADER)


def _product(swath, *records):
    name = next(name for name, each in eps.INSTRUMENTS.items() if each == swath.instrument)
    fields = {"PRODUCT_NAME": "x" * 67, "INSTRUMENT_ID": name, "SPACECRAFT_ID": swath.platform.eps_code}
    fields |= {"PROCESSING_LEVEL": "1C" if swath.instrument == IASI else "1B", "ORBIT_START": "12345"}
    text = "".join(f"{key:30}= {value}\n" for key, value in fields.items()).encode().ljust(3287)
    dummy = _record(8, 21, swath.time[0], group=13).tobytes() + b"\0"
    return b"".join([_record(1, 3307, swath.time[0]).tobytes(), text, dummy, *(each.tobytes() for each in records)])


def eps_bytes(swath, edit=lambda lines: None):
    lines = np.zeros(len(swath), eps.LINES[swath.instrument])
    lines["header"] = [_record(8, lines.itemsize, time, group=1) for time in swath.time]
    _place(lines, swath, eps.ANGLE_ORDER)
    if swath.instrument == HIRS:
        lines["radiance"][..., 1:20] = np.round(_radiance(swath) * 1e7)
        lines["clear_sky"] = np.round(np.nan_to_num((1 - swath["cloud_fraction"]) * 1e4, nan=65535))
    else:
        lines["radiance"] = np.round(_radiance(swath) * 1e7)
    edit(lines)
    return _product(swath, lines)


def whole_spectra(swath):
    """(line, position, sample) W m-2 sr-1 m: the stored channels, joined by straight lines in temperature."""
    numbers, temperatures = (
        np.arange(1, IASI_SAMPLES + 1),
        swath["brightness_temperature"].reshape(-1, len(IASI.channels)),
    )
    joined = np.array([np.interp(numbers, IASI.channels, each) for each in temperatures])
    return planck.radiance(joined, iasi_wavenumber(numbers)).reshape(len(swath), IASI.positions, -1) / 1e5


def iasi_bytes(swath, spectra, edit=lambda lines: None):
    scales, first, ends = np.zeros(1, eps.AUXILIARY[IASI]), 2581, np.array([0, 2260, 5420, IASI_SAMPLES])
    scales["bands"], scales["digits"][0, :3] = 3, (7, 8, 9)
    scales["first"][0, :3], scales["last"][0, :3] = first + ends[:-1], first + ends[1:] - 1
    giadr = np.frombuffer(_record(5, 84, swath.time[0]).tobytes() + scales.tobytes()[20:], np.uint8)
    lines = np.zeros(len(swath), eps.LINES[IASI])
    lines["header"], lines["first_sample"] = [_record(8, lines.itemsize, time, group=8) for time in swath.time], first
    pairs = {"location": ("longitude", "latitude"), "satellite": ANGLES[:2], "sun": ANGLES[2:]}
    for name, pair in pairs.items():
        lines[name] = np.round(np.stack([swath[each] for each in pair], axis=-1) * 1e6)
    lines["spectrum"][..., :IASI_SAMPLES] = np.round(spectra * 10.0 ** np.repeat([7, 8, 9], np.diff(ends)))
    edit(lines)
    return _product(swath, giadr, lines)


def write_eigenvectors(folder, spectra, count=130):
    """Of noise-free spectra (case, sample), in the layout of EUMETSAT's files."""
    paths = []
    for (first, stop), noise in zip(BANDS, SPECTRUM_NOISE, strict=True):
        scaled = spectra[:, first:stop] / noise
        paths.append(folder / f"eigenvectors-{first}")
        with h5py.File(paths[-1], "w") as file:
            file.attrs.update(FirstChannel=first + 1, NbrChannels=stop - first)
            file["Nedr"], file["Mean"] = np.full(stop - first, noise), scaled.mean(axis=0)
            file["Eigenvectors"] = np.linalg.svd(scaled - scaled.mean(axis=0), full_matrices=False)[2][:count]
    return tuple(paths)


def aapp_bytes(swath, order):
    lines, header = (
        np.zeros(len(swath), aapp.line_layout(swath.instrument, order)),
        np.zeros(1, aapp.header_layout(order)),
    )
    header["year"], header["day"] = _date(lines, swath)
    header["records"], header["satellite"] = 1, int(swath.platform.eps_code[1:])
    header["instrument"] = next(code for code, each in aapp.INSTRUMENTS.items() if each == swath.instrument)
    _place(lines, swath, ANGLES)
    lines["temperature"][..., : len(swath.instrument.channels)] = np.round(100 * swath["brightness_temperature"])
    return (b"ABC" + header.tobytes()[3:]).ljust(lines.itemsize, b"\0") + lines.tobytes()


def klm_bytes(swath, archive_header=False):
    """With a calibration that has all three terms."""
    instrument, radiance = swath.instrument, _radiance(swath)
    lines, header = np.zeros(len(swath), klm.LINES[instrument]), np.zeros(1, klm.HEADER)
    header["year"], header["day"] = _date(lines, swath)
    header["site"], header["records"], header["spacecraft"] = b"NSS", 1, swath.platform.noaa_code
    header["data_type"] = next(code for code, each in klm.INSTRUMENTS.items() if each == instrument)
    _place(lines, swath, ("solar_zenith_angle", "zenith_angle"))
    span, (low, high) = (
        4000 if instrument == HIRS else 30_000,
        (each(radiance, axis=(0, 1)) for each in (np.min, np.max)),
    )
    slope, digits = (high - 0.98 * low) / span, 10.0 ** np.array(klm.CALIBRATION_DIGITS[instrument])
    terms = np.round(np.column_stack([1e-3 * slope / span, slope, 0.98 * low]) * digits)
    second, first, constant = (terms / digits).T
    counts = np.round(2 * (radiance - constant) / (first + np.sqrt(first**2 + 4 * second * (radiance - constant))))
    if instrument == HIRS:
        wheel = np.array([1, 17, 2, 3, 13, 4, 18, 11, 19, 7, 8, 20, 10, 14, 6, 5, 15, 12, 16, 9]) % 20 - 1
        lines["calibration"], lines["counts"][..., 2:22] = terms[wheel], counts[..., wheel] + 4096
    elif instrument == AMSU_A:
        lines["calibration"], lines["window_counts"][..., 2:], lines["counts"][..., 4:] = (
            terms,
            counts[..., :2],
            counts[..., 2:],
        )
    else:
        lines["calibration"], lines["counts"][..., 1:] = terms, counts
    return b"0" * 512 * archive_header + header.tobytes().ljust(lines.itemsize, b"\0") + lines.tobytes()
