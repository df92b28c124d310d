"""Writers of the native level 1 formats, and of IASI eigenvector files."""

import h5py
import numpy as np

from l2db.ingest import planck
from l2db.ingest.catalogue.instruments import AMSU_A, AMSU_B, HIRS, IASI, MHS, iasi_wavenumber
from l2db.ingest.channel_constants import channel_constants
from l2db.ingest.readers import aapp, eps, eps_layouts, klm
from l2db.ingest.readers.eps_records import DUMMY_GROUP, MPHR_SIZE, RECORD_HEADER, RecordClass
from l2db.ingest.spectra import IASI_SAMPLES, TO_MILLIWATTS_AND_CENTIMETRES
from l2db.ingest.times import DAY, SECOND, YEAR_2000, to_datetime

BANDS = ((0, 1997), (1997, 5116), (5116, IASI_SAMPLES))
SPECTRUM_NOISE = (2e-6, 3e-7, 3e-8)  # W m-2 sr-1 m, by band
IASI_FIRST_SAMPLE = 2581
SCALE_BAND_EDGES = np.array([0, 2260, 5420, IASI_SAMPLES])
SCALE_BAND_DIGITS = (7, 8, 9)
FILTER_WHEEL = np.array([1, 17, 2, 3, 13, 4, 18, 11, 19, 7, 8, 20, 10, 14, 6, 5, 15, 12, 16, 9])
# From the KLM User's Guide, and not from the reader: the powers of ten, and the bytes that say "scanning".
CALIBRATION_DIGITS = {AMSU_A: (19, 13, 9), AMSU_B: (16, 10, 6), MHS: (16, 10, 6), HIRS: (12, 9, 6)}
SCAN_MODE = {AMSU_A: {900: 0x02, 2188: 0x02}, AMSU_B: {2683: 0x04}, MHS: {22: 3}, HIRS: {}}


def _radiance(swath):
    constants = channel_constants(swath.platform, swath.instrument)
    return planck.radiance(swath.brightness_temperature.astype(float), *constants)


def _code(instruments, swath):
    return next(code for code, instrument in instruments.items() if instrument is swath.instrument)


def _place(lines, swath, *angles):
    lines["location"] = np.round(np.stack([swath.latitude, swath.longitude], axis=-1) * 1e4)
    values = np.stack(angles, axis=-1)
    lines["angles"][..., : len(angles)] = np.round(100 * np.where(values > 180, values - 360, values))


def _date(lines, header, swath):
    moments = [to_datetime(time) for time in swath.time]
    lines["number"] = 1 + np.round((swath.time - swath.time.min()) / (swath.instrument.scan_period * SECOND))
    lines["year"] = [each.year for each in moments]
    lines["day"] = [each.timetuple().tm_yday for each in moments]
    lines["milliseconds"] = swath.time % DAY // 1000
    header["year"] = lines["year"][0]
    header["day"] = lines["day"][0]


def _record(kind, size, time, group=0):
    short = ((time - YEAR_2000) // DAY, time % DAY // 1000)
    return np.array((kind, group, 0, 2, size, short, short), RECORD_HEADER)


def _product(swath, *records, made="x" * 15, product_type="xxx"):
    fields = {
        "PRODUCT_NAME": "x" * 67,
        "INSTRUMENT_ID": _code(eps.INSTRUMENTS, swath),
        "PRODUCT_TYPE": product_type,
        "SPACECRAFT_ID": swath.platform.eps_code,
        "PROCESSING_LEVEL": "1C" if swath.instrument is IASI else "1B",
        "ORBIT_START": "12345",
        "PROCESSING_TIME_END": made,
    }
    text = "".join(f"{key:30}= {value}\n" for key, value in fields.items()).encode()
    main_header = (_record(RecordClass.MPHR, MPHR_SIZE, swath.time[0]).tobytes() + text).ljust(MPHR_SIZE)
    dummy = _record(RecordClass.MDR, 21, swath.time[0], group=DUMMY_GROUP).tobytes() + b"\0"
    return main_header + dummy + b"".join(each.tobytes() for each in records)


def eps_bytes(swath, edit=lambda lines: None, wheel_order=False, **header):
    lines = np.zeros(len(swath), eps_layouts.LINES[swath.instrument])
    lines["header"] = [_record(RecordClass.MDR, lines.itemsize, time, group=1) for time in swath.time]
    _place(lines, swath, swath.solar_zenith_angle, swath.zenith_angle, swath.solar_azimuth_angle, swath.azimuth_angle)
    if swath.instrument is HIRS:
        channels = FILTER_WHEEL if wheel_order else np.arange(1, 21)
        with_visible = np.pad(_radiance(swath), ((0, 0), (0, 0), (0, 1)))
        lines["radiance"][..., 1:] = np.round(with_visible[..., channels - 1] * 1e7)
        lines["number"] = np.arange(len(swath)) % 40
        lines["clear_sky"] = np.round(np.nan_to_num((1 - swath.cloud_fraction) * 1e4, nan=65535))
    else:
        lines["radiance"] = np.round(_radiance(swath) * 1e7)
    edit(lines)
    return _product(swath, lines, **header)


def whole_spectra(swath):
    """(line, position, sample) W m-2 sr-1 m: the stored channels, joined by straight lines in temperature."""
    numbers = np.arange(1, IASI_SAMPLES + 1)
    temperatures = swath.brightness_temperature.reshape(-1, len(IASI.channels))
    joined = np.array([np.interp(numbers, IASI.channel_numbers, each) for each in temperatures])
    milliwatts = planck.radiance(joined, iasi_wavenumber(numbers))
    return milliwatts.reshape(len(swath), IASI.positions, -1) / TO_MILLIWATTS_AND_CENTIMETRES


def _scale_factor_record(time):
    scales = np.zeros(1, eps_layouts.AUXILIARY[IASI])
    scales["bands"] = 3
    scales["digits"][0, :3] = SCALE_BAND_DIGITS
    scales["first"][0, :3] = IASI_FIRST_SAMPLE + SCALE_BAND_EDGES[:-1]
    scales["last"][0, :3] = IASI_FIRST_SAMPLE + SCALE_BAND_EDGES[1:] - 1
    header = _record(RecordClass.GIADR, scales.itemsize, time).tobytes()
    return np.frombuffer(header + scales.tobytes()[len(header) :], np.uint8)


def iasi_bytes(swath, spectra, edit=lambda lines: None):
    def microdegrees(*pair):
        return np.round(np.stack(pair, axis=-1) * 1e6)

    lines = np.zeros(len(swath), eps_layouts.LINES[IASI])
    lines["header"] = [_record(RecordClass.MDR, lines.itemsize, time, group=8) for time in swath.time]
    lines["first_sample"] = IASI_FIRST_SAMPLE
    lines["location"] = microdegrees(swath.longitude, swath.latitude)
    lines["satellite"] = microdegrees(swath.zenith_angle, swath.azimuth_angle)
    lines["sun"] = microdegrees(swath.solar_zenith_angle, swath.solar_azimuth_angle)
    digits = np.repeat(SCALE_BAND_DIGITS, np.diff(SCALE_BAND_EDGES))
    lines["spectrum"][..., :IASI_SAMPLES] = np.round(spectra * 10.0**digits)
    edit(lines)
    return _product(swath, _scale_factor_record(swath.time[0]), lines)


def write_eigenvectors(folder, spectra, count=130):
    """Of noise-free spectra (case, sample), in the layout of EUMETSAT's files."""
    paths = []
    for (first, stop), noise in zip(BANDS, SPECTRUM_NOISE, strict=True):
        scaled = spectra[:, first:stop] / noise
        paths.append(folder / f"eigenvectors-{first}")
        with h5py.File(paths[-1], "w") as file:
            file.attrs.update(FirstChannel=first + 1, NbrChannels=stop - first)
            file["Nedr"] = np.full(stop - first, noise)
            file["Mean"] = scaled.mean(axis=0)
            file["Eigenvectors"] = np.linalg.svd(scaled - scaled.mean(axis=0), full_matrices=False)[2][:count]
    return tuple(paths)


def aapp_bytes(swath, order, edit=lambda lines: None, antenna_correction=1):
    lines = np.zeros(len(swath), aapp.line_layout(swath.instrument, order))
    header = np.zeros(1, aapp.header_layout(order))
    header["records"] = 1
    header["antenna_correction"] = antenna_correction
    header["satellite"] = int(swath.platform.eps_code[1:])
    header["instrument"] = _code(aapp.INSTRUMENTS, swath)
    _date(lines, header, swath)
    _place(lines, swath, swath.zenith_angle, swath.azimuth_angle, swath.solar_zenith_angle, swath.solar_azimuth_angle)
    lines["temperature"][..., : len(swath.instrument.channels)] = np.round(100 * swath.brightness_temperature)
    edit(lines)
    return (b"ABC" + header.tobytes()[3:]).ljust(lines.itemsize, b"\0") + lines.tobytes()


def _calibration(swath):
    """The stored terms (channel, 3), none of them zero, and the counts that give the swath's radiances with them."""
    radiance = _radiance(swath)
    span = 4000 if swath.instrument is HIRS else 30_000  # counts
    lowest = 0.98 * radiance.min(axis=(0, 1))
    slope = (radiance.max(axis=(0, 1)) - lowest) / span
    scale = 10.0 ** np.array(CALIBRATION_DIGITS[swath.instrument])
    terms = np.round(np.column_stack([1e-3 * slope / span, slope, lowest]) * scale)
    second, first, constant = (terms / scale).T
    excess = radiance - constant
    return terms, np.round(2 * excess / (first + np.sqrt(first**2 + 4 * second * excess)))


def klm_bytes(swath, archive_header=False, edit=lambda records: None):
    """`edit` is given the bytes (record, byte), the header record first."""
    lines = np.zeros(len(swath), klm.LINES[swath.instrument])
    header = np.zeros(1, klm.HEADER)
    header["site"] = b"NSS"
    header["version"] = 3
    header["records"] = 1
    header["spacecraft"] = swath.platform.noaa_code
    header["data_type"] = _code(klm.INSTRUMENTS, swath)
    _date(lines, header, swath)
    _place(lines, swath, swath.solar_zenith_angle, swath.zenith_angle)
    terms, counts = _calibration(swath)
    if swath.instrument is HIRS:
        wheel = np.minimum(FILTER_WHEEL, 19) - 1  # channel 19 stands in for the visible one
        lines["calibration"] = terms[wheel]
        lines["counts"][..., 2:22] = counts[..., wheel] + 4096
    elif swath.instrument is AMSU_A:
        lines["calibration"] = terms
        lines["window_counts"][..., 2:] = counts[..., :2]
        lines["counts"][..., 4:] = counts[..., 2:]
    else:
        lines["calibration"] = terms
        lines["counts"][..., 1:] = counts
    data = header.tobytes().ljust(lines.itemsize, b"\0") + lines.tobytes()
    records = np.frombuffer(bytearray(data), np.uint8).reshape(-1, lines.itemsize)
    for offset, value in SCAN_MODE[swath.instrument].items():
        records[1:, offset] = value
    edit(records)
    prefix = b"0" * klm.ARCHIVE_HEADER if archive_header else b""
    return prefix + records.tobytes()


def put(records, offset, kind, values):
    """Write values at a byte offset of one record (byte,), or the same values in several (record, byte)."""
    data = np.frombuffer(np.asarray(values).astype(kind).tobytes(), np.uint8)
    records[..., offset : offset + len(data)] = data


def interfered_amsu_b_bytes(swath, table=None, powers=(100, 0, 0, 0, 0)):
    """With a table (transmitter, 21 FOVs, channel) of corrections at a power of 100, which the counts lack."""

    def edit(records):
        put(records[0], 1000, ">i2", np.full((4, 21, 5), 50) if table is None else table)
        put(records[0], 1848, ">i2", [1000] * 4)
        put(records[1:], 2792, ">i2", powers)

    return klm_bytes(swath, edit=edit)
