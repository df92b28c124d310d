"""l2db's own level 2 records within the generic EPS native format. They are not EUMETSAT's ATOV_SND_02."""

import numpy as np

from l2db.ingest.readers.eps_records import RECORD_HEADER

ATOVS_GROUP, IASI_GROUP = 3, 8
SUBCLASS, VERSION = 200, 1  # a subclass that EUMETSAT does not use, so that its readers refuse the records
MISSING = np.iinfo(np.int32).min
GRIDS = ("amsu-a", "amsu-b", "mhs", "hirs", "atms", "iasi")
METHODS = ("optimal-estimation", "regression", "amsu-regression")
NO_METHOD = 255
DEGREE_DIGITS = PRESSURE_DIGITS = 5

POINTER = np.dtype([("header", RECORD_HEADER), ("kind", "u1"), ("group", "u1"), ("subclass", "u1"), ("offset", ">u4")])
DUMMY = np.dtype([("header", RECORD_HEADER), ("spare", "u1")])
GIADR_START = np.dtype([("header", RECORD_HEADER), ("levels", ">u2"), ("parameters", ">u2")])
PARAMETER = np.dtype([("name", "S32"), ("units", "S16"), ("digits", "u1"), ("values", ">u2")])
MDR_START = np.dtype(
    [
        ("header", RECORD_HEADER),
        ("degraded_instrument", "u1"),
        ("degraded_processing", "u1"),
        ("grid", "u1"),
        ("line_number", ">i8"),
        ("soundings", ">u2"),
    ]
)


def sounding_layout(parameters: np.ndarray) -> np.dtype:
    """Of each sounding of an MDR, for the GIADR's list of parameters."""
    fixed = [
        ("scan_position", "u1"),
        ("milliseconds", ">u2"),  # after the record's start
        ("latitude", ">i4"),
        ("longitude", ">i4"),
        ("quality", "u1"),
        ("method", "u1"),
        ("reason_bits", ">u4"),
        ("flag_bits", ">u8"),
    ]
    return np.dtype([*fixed, *((each["name"].decode().strip(), ">i4", (int(each["values"]),)) for each in parameters)])


# The main product header's fields and widths, in order. Text that is not known is x's, and a number 0.
TEXT, NUMBER = "x", "0"
MPHR_FIELDS = (
    *((name, 67, TEXT) for name in ("PRODUCT_NAME", *(f"PARENT_PRODUCT_NAME_{n}" for n in range(1, 5)))),
    ("INSTRUMENT_ID", 4, TEXT),
    ("INSTRUMENT_MODEL", 3, TEXT),
    ("PRODUCT_TYPE", 3, TEXT),
    ("PROCESSING_LEVEL", 2, TEXT),
    ("SPACECRAFT_ID", 3, TEXT),
    *((f"SENSING_{end}{kind}", 15, TEXT) for kind in ("", "_THEORETICAL") for end in ("START", "END")),
    ("PROCESSING_CENTRE", 4, TEXT),
    *((f"{what}_{part}_VERSION", 5, NUMBER) for what in ("PROCESSOR", "FORMAT") for part in ("MAJOR", "MINOR")),
    *((f"PROCESSING_TIME_{end}", 15, TEXT) for end in ("START", "END")),
    ("PROCESSING_MODE", 1, TEXT),
    ("DISPOSITION_MODE", 1, TEXT),
    ("RECEIVING_GROUND_STATION", 3, TEXT),
    *((f"RECEIVE_TIME_{end}", 15, TEXT) for end in ("START", "END")),
    *((f"ORBIT_{end}", 5, NUMBER) for end in ("START", "END")),
    ("ACTUAL_PRODUCT_SIZE", 11, NUMBER),
    ("STATE_VECTOR_TIME", 18, TEXT),
    *((name, 11, NUMBER) for name in ("SEMI_MAJOR_AXIS", "ECCENTRICITY", "INCLINATION", "PERIGEE_ARGUMENT")),
    *((name, 11, NUMBER) for name in ("RIGHT_ASCENSION", "MEAN_ANOMALY")),
    *((f"{axis}_{what}", 11, NUMBER) for what in ("POSITION", "VELOCITY") for axis in "XYZ"),
    ("EARTH_SUN_DISTANCE_RATIO", 11, NUMBER),
    *((f"LOCATION_TOLERANCE_{way}", 11, NUMBER) for way in ("RADIAL", "CROSSTRACK", "ALONGTRACK")),
    *((f"{angle}_ERROR", 11, NUMBER) for angle in ("YAW", "ROLL", "PITCH")),
    *((f"SUBSAT_{what}_{end}", 11, NUMBER) for end in ("START", "END") for what in ("LATITUDE", "LONGITUDE")),
    ("LEAP_SECOND", 2, NUMBER),
    ("LEAP_SECOND_UTC", 15, TEXT),
    *(
        (f"TOTAL_{kind}", 6, NUMBER)
        for kind in ("RECORDS", "MPHR", "SPHR", "IPR", "GEADR", "GIADR", "VEADR", "VIADR", "MDR")
    ),
    *((f"COUNT_DEGRADED_{what}_MDR{unit}", 6, NUMBER) for unit in ("", "_BLOCKS") for what in ("INST", "PROC")),
    ("DURATION_OF_PRODUCT", 8, NUMBER),
    *((f"MILLISECONDS_OF_DATA_{state}", 8, NUMBER) for state in ("PRESENT", "MISSING")),
    ("SUBSETTED_PRODUCT", 1, TEXT),
)
