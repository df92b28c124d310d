"""The instruments of the NOAA and the first Metop satellites. `newer_instruments` has the others."""

from l2db.ingest.catalogue.schema import GIGAHERTZ_PER_WAVENUMBER, Channel, Instrument, Kind

OXYGEN_57, WATER_183 = 57.290344, 183.311  # GHz

# A row holds the number, frequency (GHz), offsets (GHz), bandwidth (MHz), polarisation, beam (degrees) and noise (K).
AMSU_A = Instrument(
    name="amsu-a",
    kind=Kind.MICROWAVE_TEMPERATURE,
    channels=(
        Channel(1, 23.8, (), 270, "QV", 3.3, 0.3),
        Channel(2, 31.4, (), 180, "QV", 3.3, 0.3),
        Channel(3, 50.3, (), 180, "QV", 3.3, 0.4),
        Channel(4, 52.8, (), 400, "QV", 3.3, 0.25),
        Channel(5, 53.596, (0.115,), 170, "QH", 3.3, 0.25),
        Channel(6, 54.4, (), 400, "QH", 3.3, 0.25, smoothed=True),
        Channel(7, 54.94, (), 400, "QV", 3.3, 0.25, smoothed=True),
        Channel(8, 55.5, (), 330, "QH", 3.3, 0.25, smoothed=True),
        Channel(9, OXYGEN_57, (), 330, "QH", 3.3, 0.25, smoothed=True),
        Channel(10, OXYGEN_57, (0.217,), 78, "QH", 3.3, 0.4, smoothed=True),
        Channel(11, OXYGEN_57, (0.3222, 0.048), 36, "QH", 3.3, 0.4, smoothed=True),
        Channel(12, OXYGEN_57, (0.3222, 0.022), 16, "QH", 3.3, 0.6, smoothed=True),
        Channel(13, OXYGEN_57, (0.3222, 0.01), 8, "QH", 3.3, 0.8, smoothed=True),
        Channel(14, OXYGEN_57, (0.3222, 0.0045), 3, "QH", 3.3, 1.2, smoothed=True),
        Channel(15, 89.0, (1.0,), 1000, "QV", 3.3, 0.5),
    ),
    positions=30,
    scan_period=8.0,
    step_time=0.2025,
    step_angle=10 / 3,
    footprint=48.0,
    grid_rank=2,
    wmo_code=570,
    atovs_codes=(3, 28),
    eps_grid_code=0,
    model_error=0.08,
    jump=15.0,
)

AMSU_B = Instrument(
    name="amsu-b",
    kind=Kind.MICROWAVE_HUMIDITY,
    channels=(
        Channel(1, 89.0, (0.9,), 1000, "QV", 1.1, 0.37),
        Channel(2, 150.0, (0.9,), 1000, "QV", 1.1, 0.84),
        Channel(3, WATER_183, (1.0,), 500, "QV", 1.1, 1.06),
        Channel(4, WATER_183, (3.0,), 1000, "QV", 1.1, 0.7),
        Channel(5, WATER_183, (7.0,), 2000, "QV", 1.1, 0.6),
    ),
    positions=90,
    scan_period=8 / 3,
    step_time=0.019,
    step_angle=1.1,
    footprint=16.0,
    grid_rank=3,
    wmo_code=574,
    atovs_codes=(4, 43),
    eps_grid_code=1,
    topography_box=15.0,
    model_error=0.5,
    bias_allowance=3.0,
)

MHS = Instrument(
    name="mhs",
    kind=Kind.MICROWAVE_HUMIDITY,
    channels=(
        Channel(1, 89.0, (), 2800, "QV", 1.1, 0.22),
        Channel(2, 157.0, (), 2800, "QV", 1.1, 0.34),
        Channel(3, WATER_183, (0.98,), 470, "QH", 1.1, 0.51),  # these two as measured on Metop-B and -C
        Channel(4, WATER_183, (2.93,), 860, "QH", 1.1, 0.4),
        Channel(5, 190.311, (), 2200, "QV", 1.1, 0.46),
    ),
    positions=90,
    scan_period=8 / 3,
    step_time=0.019,
    step_angle=10 / 9,
    footprint=16.0,
    grid_rank=3,
    wmo_code=203,
    atovs_codes=(11, 43),
    eps_grid_code=2,
    topography_box=15.0,
    model_error=0.5,
    bias_allowance=3.0,
)

ATMS = Instrument(
    name="atms",
    kind=Kind.MICROWAVE_TEMPERATURE,
    channels=(
        Channel(1, 23.8, (), 270, "QV", 5.2, 0.25),
        Channel(2, 31.4, (), 180, "QV", 5.2, 0.31),
        Channel(3, 50.3, (), 180, "QH", 2.2, 0.37),
        Channel(4, 51.76, (), 400, "QH", 2.2, 0.28),
        Channel(5, 52.8, (), 400, "QH", 2.2, 0.28),
        Channel(6, 53.596, (0.115,), 170, "QH", 2.2, 0.29),
        Channel(7, 54.4, (), 400, "QH", 2.2, 0.27, smoothed=True),
        Channel(8, 54.94, (), 400, "QH", 2.2, 0.27, smoothed=True),
        Channel(9, 55.5, (), 330, "QH", 2.2, 0.29, smoothed=True),
        Channel(10, OXYGEN_57, (), 330, "QH", 2.2, 0.43, smoothed=True),
        Channel(11, OXYGEN_57, (0.217,), 78, "QH", 2.2, 0.56, smoothed=True),
        Channel(12, OXYGEN_57, (0.3222, 0.048), 36, "QH", 2.2, 0.59, smoothed=True),
        Channel(13, OXYGEN_57, (0.3222, 0.022), 16, "QH", 2.2, 0.86, smoothed=True),
        Channel(14, OXYGEN_57, (0.3222, 0.01), 8, "QH", 2.2, 1.23, smoothed=True),
        Channel(15, OXYGEN_57, (0.3222, 0.0045), 3, "QH", 2.2, 1.95, smoothed=True),
        Channel(16, 88.2, (), 2000, "QV", 2.2, 0.29),
        Channel(17, 165.5, (), 3000, "QH", 1.1, 0.46),
        Channel(18, WATER_183, (7.0,), 2000, "QH", 1.1, 0.38),
        Channel(19, WATER_183, (4.5,), 2000, "QH", 1.1, 0.46),
        Channel(20, WATER_183, (3.0,), 1000, "QH", 1.1, 0.54),
        Channel(21, WATER_183, (1.8,), 1000, "QH", 1.1, 0.59),
        Channel(22, WATER_183, (1.0,), 500, "QH", 1.1, 0.73),
    ),
    positions=96,
    scan_period=8 / 3,
    step_time=0.018,
    step_angle=1.11,
    footprint=32.0,
    grid_rank=2,
    prefers_corrected=True,
    wmo_code=621,
    eps_grid_code=4,
    topography_box=75.0,
    model_error=0.15,
)


def _infrared(
    number: int, wavenumber: float, width: float, beam: float, noise: float | None, smoothed: bool = False
) -> Channel:
    """From a nominal wavenumber and a half-power width, both in cm-1."""
    frequency, bandwidth = wavenumber * GIGAHERTZ_PER_WAVENUMBER, 1000 * width * GIGAHERTZ_PER_WAVENUMBER
    return Channel(number, frequency, (), bandwidth, None, beam, noise, smoothed)


# One declaration serves HIRS/3 and HIRS/4. The beam and the footprint are those of HIRS/3, the wider.
HIRS = Instrument(
    name="hirs",
    kind=Kind.INFRARED_RADIOMETER,
    channels=(
        _infrared(1, 669, 3, 1.4, 2.0, smoothed=True),
        _infrared(2, 680, 10, 1.4, 0.45, smoothed=True),
        _infrared(3, 690, 12, 1.4, 0.34, smoothed=True),
        _infrared(4, 703, 16, 1.4, 0.21),
        _infrared(5, 716, 16, 1.4, 0.14),
        _infrared(6, 733, 16, 1.4, 0.16),
        _infrared(7, 749, 16, 1.4, 0.13),
        _infrared(8, 900, 35, 1.4, 0.07),
        _infrared(9, 1030, 25, 1.4, 0.13),
        _infrared(10, 802, 16, 1.4, 0.1),
        _infrared(11, 1365, 40, 1.4, 0.3),
        _infrared(12, 1533, 55, 1.4, 0.43),
        _infrared(13, 2188, 23, 1.4, 0.09),
        _infrared(14, 2210, 23, 1.4, 0.05),
        _infrared(15, 2235, 23, 1.4, 0.07),
        _infrared(16, 2245, 23, 1.4, 0.08),
        _infrared(17, 2420, 28, 1.4, 0.07),
        _infrared(18, 2515, 35, 1.4, 0.09),
        _infrared(19, 2660, 100, 1.4, 0.08),
    ),
    positions=56,
    scan_period=6.4,
    step_time=0.1,
    step_angle=1.8,
    footprint=20.0,
    grid_rank=1,
    wmo_code=607,  # HIRS/4; the platforms that carry HIRS/3 give its code
    bufr_subcategory=2,  # ATOVS
    atovs_codes=(0, 1),
    eps_grid_code=3,
    topography_box=40.0,
)


def iasi_wavenumber(channel: int) -> float:
    """cm-1."""
    return 644.75 + 0.25 * channel


# The 120 channels of the forward model's table, out of 8,461. The archive stores these and no others.
_IASI_CHANNELS = (
    104, 111, 116, 119, 122, 125, 128, 133, 138, 141, 146, 151, 154, 157, 163, 165, 167, 170, 173, 179,
    185, 189, 193, 199, 205, 210, 214, 219, 224, 230, 234, 239, 243, 246, 249, 254, 258, 262, 265, 272,
    275, 280, 286, 290, 294, 314, 320, 323, 327, 333, 337, 343, 347, 350, 356, 360, 364, 369, 375, 379,
    398, 401, 404, 407, 410, 416, 428, 432, 439, 445, 457, 668, 756, 867, 921, 1027, 1194, 1271, 2958, 2977,
    2988, 3029, 3036, 3049, 3053, 3058, 3064, 3087, 3098, 3136, 3168, 3175, 3178, 3207, 3244, 3248, 3252, 3281,
    3309, 3312, 3375, 3378, 3411, 3438, 3442, 3446, 3450, 3454, 3491, 3497, 3506, 3509, 3653, 3658, 3661,
    5368, 5397, 5401, 5405, 5455,
)  # fmt: skip

IASI = Instrument(
    name="iasi",
    kind=Kind.INFRARED_SPECTROMETER,
    channels=tuple(_infrared(number, iasi_wavenumber(number), 0.5, 0.84, None) for number in _IASI_CHANNELS),
    positions=120,
    scan_period=8.0,
    step_time=8 / 37,
    step_angle=10 / 3,
    pixels_per_step=4,
    footprint=12.0,
    grid_rank=1,
    expected=False,
    wmo_code=221,
    bufr_subcategory=7,
    eps_grid_code=5,
    eps_instrument_id="IASI",
    eps_group=15,  # level 1 has 8
    terms=(
        "IASI soundings rest on a research-grade transmittance table, whose continuum data (MT_CKD, AER) "
        "are for scientific and research use only; its lines are from HITRAN."
    ),
    topography_box=20.0,
    bias_allowance=0.7,
)

PACKAGED = (AMSU_A, AMSU_B, MHS, HIRS, ATMS, IASI)
