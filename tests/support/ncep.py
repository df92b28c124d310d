"""Writing NCEP's BUFR with its tables, bit by bit. Nothing is shared with the reader.

A report is a dict by mnemonic, in which a replicated sequence is a list of such dicts. What it lacks is missing.
"""

import re
from dataclasses import dataclass

import numpy as np

from l2db.ingest.times import SECOND, to_calendar
from support.passes import swath_of

# The descriptor, scale, reference and width. Each element's unit follows from its name.
ELEMENTS = """
    BYTCNT 063000 0 0 16; BITPAD 063255 0 0 1; DRF1BIT 031000 0 0 1; DRF8BIT 031001 0 0 8; DRF16BIT 031002 0 0 16;
    YEAR 004001 0 0 12; MNTH 004002 0 0 4; DAYS 004003 0 0 6; HOUR 004004 0 0 5; MINU 004005 0 0 6; SECO 004006 0 0 6;
    CLAT 005002 2 -9000 15; CLON 006002 2 -18000 16; CLATH 005001 5 -9000000 25; CLONH 006001 5 -18000000 26;
    SAID 001007 0 0 10; SIID 002019 0 0 11; FOVN 005043 0 0 8; SAZA 007024 2 -9000 15; SOZA 007025 2 -9000 15;
    HMSL 007002 -1 -40 16; SOLAZI 005022 2 0 16; BEARAZ 005021 2 0 16; CHNM 005042 0 0 6; TMBR 012163 2 0 16;
    CSTC 012206 2 0 10; TMANT 012066 2 0 16; ATMSCHQ 033081 0 0 12; SSIN 002048 0 0 4; SACV 025075 0 0 5;
    INCN 002150 0 0 6; TMBRST 012063 1 0 12; RPID 001198 0 0 64; SMID 001011 0 0 72; WMOB 001001 0 0 7;
    WMOS 001002 0 0 10; VSIG 008001 0 0 7; VSIGX 008042 0 0 18; QMPR 033207 0 0 4; PRLC 007004 -1 0 14;
    QMAT 033193 0 0 4; TMDB 012101 2 0 16; QMDD 033194 0 0 4; TMDP 012103 2 0 16; UALNHR 004210 0 0 5;
    UALNMN 004211 0 0 6; SID 001194 0 0 64; XOB 006240 2 -18000 16; YOB 005240 2 -9000 15; DHR 004215 3 -24000 16;
    CAT 008193 0 0 6; POB 007245 1 0 14; PQM 007246 0 0 5; QOB 013245 0 0 16; QQM 013246 0 0 5; TDO 012244 1 -2732 14;
    TOB 012245 1 -2732 14; TQM 012246 0 0 5; TPC 012247 0 0 5; ORBN 005040 0 0 24; SLNM 005041 0 0 8;
    ACQF 033032 0 0 24
"""
TEXTS = {"RPID", "SMID", "SID"}
CODES = {"SAID", "SIID", "QMPR", "QMAT", "QMDD"}
# The brackets of a delayed replication: NCEP's sequence for it, and its factor.
DELAYED = {"(": (360001, "DRF16BIT"), "{": (360002, "DRF8BIT"), "[": (360003, "DRF8BIT"), "<": (360004, "DRF1BIT")}

DATE = "YEAR MNTH DAYS HOUR"
HEAD = f"{DATE} MINU SECO 207002 CLAT CLON 207000 SAID SIID FOVN SAZA SOZA 202127 HMSL 202000 SOLAZI BEARAZ"
OLD_HEAD = f"{DATE} MINU SECO CLAT CLON SAID FOVN SAZA SOZA"
WMO_HEAD = f"SAID SIID SSIN SACV {DATE} MINU 207003 SECO 207000 FOVN CLATH CLONH SAZA BEARAZ SOZA SOLAZI"
LEVEL_1 = {
    "NC021021": (361221, f"{OLD_HEAD} BRIT*20"),
    "NC021023": (361223, f"{HEAD} BRITCSTC*15"),
    "NC021123": (361227, f"{HEAD} BRITCSTC*15"),
    "NC021024": (361224, f"{HEAD} BRITCSTC*5"),
    "NC021025": (361225, f"{HEAD} BRIT*20"),
    "NC021027": (361234, f"{HEAD} BRITCSTC*5"),
    "NC021028": (361245, f"{HEAD} BRIT*20"),
    "NC021033": (361233, f"{WMO_HEAD} ATCHV*15"),
    "NC021203": (310061, f"{WMO_HEAD} (ATMSCH)"),
    "BRIT": (361182, "CHNM TMBR"),
    "BRITCSTC": (361171, "CHNM TMBR CSTC"),
    "ATCHV": (310012, "INCN 201132 202129 TMBRST 202000 201000"),
    "ATMSCH": (350206, "CHNM TMANT TMBR ATMSCHQ"),
}
OLD_LEVEL_1 = {"NC021023": (361223, f"{OLD_HEAD} BRIT*15"), "BRIT": (361171, "CHNM TMBR")}
SPOT = f"SIID {DATE} MINU 202131 201138 SECO 201000 202000 CLATH CLONH SAZA BEARAZ FOVN"
AIRS = {
    "NC021249": (350243, "SAID ORBN SLNM SOZA SOLAZI SITPSEQN*1 (SCBTSEQN) AMSUSPOT*1 AMSUCHAN*15 HSBSPOT*1 HSBCHAN*5"),
    **{name: (350200 + rank, SPOT) for rank, name in enumerate(("SITPSEQN", "AMSUSPOT", "HSBSPOT"))},
    **{
        name: (350210 + rank, "201134 CHNM 201000 ACQF TMBR")
        for rank, name in enumerate(("SCBTSEQN", "AMSUCHAN", "HSBCHAN"))
    },
}
UPPER_AIR = {
    "NC002001": (363218, f"{DATE} RPID CLAT CLON {{UARLV}} <UASDG> WMOB WMOS"),
    "NC002003": (363220, f"{DATE} RPID CLAT CLON {{UARLV}} <UASDG>"),
    "NC002101": (351101, f"{DATE} MINU SECO RPID WMOB WMOS SMID CLATH CLONH (UARLVB)"),
    "UARLV": (361123, "VSIG QMPR PRLC <UATMP>"),
    "UARLVB": (361124, "VSIGX QMPR 207001 PRLC <UATMP> 207000"),
    "UATMP": (361125, "QMAT TMDB QMDD TMDP"),
    "UASDG": (361129, "UALNHR UALNMN"),
}
PREPBUFR = {
    "ADPUPA": (348102, "SID XOB YOB DHR {PRSLEVEL}"),
    "AIRCFT": (348104, "SID XOB YOB DHR {PRSLEVEL}"),
    "PRSLEVEL": (348002, "CAT [P__EVENT] <Q___INFO> [T__EVENT]"),
    "P__EVENT": (348171, "POB PQM"),
    "Q___INFO": (348142, "[Q__EVENT] TDO"),
    "Q__EVENT": (348172, "QOB QQM"),
    "T__EVENT": (348173, "TOB TQM TPC"),
    "RADCOR": (363006, ""),
    "VIRTMP": (363008, ""),
}
TITLES = {"NC021021": "PROCESSED HIRS-2 1B Tb"}
TABLE_DESCRIPTORS = (103000, 31001, 1, 2, 3, 101000, 31001, 300004, 105000, 31001, 300003, 205064, 101000, 31001, 30)
CYCLE = (20, 11, 1, 12, 0, 21)  # 2020-11-01 12:00, with the century last


def _elements():
    return {name: tuple(map(int, numbers)) for name, *numbers in map(str.split, ELEMENTS.split(";"))}


def _section(content):
    content += bytes((len(content) + 3) % 2)
    return (len(content) + 3).to_bytes(3) + content


def _bits(number, width):
    assert 0 <= number < 1 << width or number == width == 0
    return format(number, f"0{width}b") if width else ""


def _compressed(column):
    """One element of all the subsets, each as its width, its number or None, and whether it is a text."""
    width, _, is_text = column[0]
    numbers = [number for _, number, _ in column]
    if len(set(numbers)) == 1:
        return _plain(column[:1]) + _bits(0, 6)
    if is_text:
        return _bits(0, width) + _bits(width // 8, 6) + _plain(column)
    present = [number for number in numbers if number is not None]
    lowest = min(present)
    needed = (max(present) - lowest + 1).bit_length()
    increments = [(needed, None if number is None else number - lowest, False) for number in numbers]
    return _bits(lowest, width) + _bits(needed, 6) + _plain(increments)


def _plain(fields):
    return "".join("1" * width if number is None else _bits(number, width) for width, number, _ in fields)


def _counted(bits):
    pad = -len(bits) % 8
    return _bits((len(bits) + pad) // 8 + 3, 16) + bits + _bits(pad, 8) + "0" * pad


@dataclass
class Writer:
    sequences: dict
    packing: str = "compressed"  # or "counted", which is NCEP's own, or "plain"
    record_markers: bool = False
    edition: int = 3

    def __post_init__(self):
        self.elements = _elements()

    def _message(self, category, subcategory, descriptors, subsets, data, compressed=False):
        if self.edition == 3:
            first = bytes([0, 3, 7, 0, 0, category, subcategory, 13, 0, *CYCLE])
        else:
            first = bytes([0, 0, 7, 0, 3, 0, 0, category, 255, subcategory, 13, 0, 7, 228, *CYCLE[1:5], 0])
        codes = b"".join(bytes([each // 100_000 * 64 + each // 1000 % 100, each % 1000]) for each in descriptors)
        third = b"\0" + subsets.to_bytes(2) + bytes([192 if compressed else 128]) + codes
        body = _section(first) + _section(third) + _section(b"\0" + data) + b"7777"
        message = b"BUFR" + (len(body) + 8).to_bytes(3) + bytes([self.edition]) + body
        message += bytes(-len(message) % 8)
        marker = len(message).to_bytes(4) if self.record_markers else b""
        return marker + message + marker

    def _descriptors(self, token):
        name = token.strip("(){}[]<>").partition("*")[0]
        if name.isdigit():
            return [int(name)]
        own = (self.sequences.get(name) or self.elements[name])[0]
        if "*" in token:
            return [101000 + int(token.partition("*")[2]), own]
        return [DELAYED[token[0]][0], own] if token[0] in DELAYED else [own]

    def tables(self):
        """Tables A and B in one message, table D in another, and the empty one that ends them."""
        used = set(re.findall(r"\w+", " ".join(members for _, members in self.sequences.values())))
        table_a = [f"{number % 1000:03d}{name:64}" for name, (number, _) in self.sequences.items() if name not in used]
        table_b = []
        for name, (number, scale, reference, width) in self.elements.items():
            unit = "CCITT IA5" if name in TEXTS else "CODE TABLE" if name in CODES else "NUMERIC"
            if name in used or number // 1000 in (31, 63):
                table_b.append(f"{number:06d}{name:64}{unit:24}{scale:<+4}{reference:<+11}{width:<3}")
        entries = [(number, "DRP", [101000, self.elements[factor][0]]) for number, factor in DELAYED.values()]
        for name, (number, members) in self.sequences.items():
            entries.append((number, name, [each for token in members.split() for each in self._descriptors(token)]))
        table_d = [
            f"{number}{name:9}{TITLES.get(name, ''):55}{len(members):c}" + "".join(f"{each:06d}" for each in members)
            for number, name, members in entries
        ]

        def message(subsets, *parts):
            data = "".join(chr(len(part)) + "".join(part) for part in parts).encode("latin-1")
            return self._message(11, 1, TABLE_DESCRIPTORS, subsets, data)

        return message(1, table_a, table_b, []) + message(1, [], [], table_d) + message(0, [], [], [])

    def _field(self, name, value, operators):
        _, scale, reference, width = self.elements[name]
        if name in TEXTS:
            return width, None if value is None else int.from_bytes(value.ljust(width // 8).encode()), True
        if name not in CODES:
            digits = operators.get("207", 0)
            width += (operators.get("201") or 128) - 128 + (10 * digits + 2) // 3
            scale += (operators.get("202") or 128) - 128 + digits
            reference *= 10**digits
        return width, None if value is None or np.isnan(value) else round(value * 10.0**scale) - reference, False

    def _fields(self, sequence, report, operators):
        for token in self.sequences[sequence][1].split():
            name = token.strip("(){}[]<>").partition("*")[0]
            if name.isdigit():
                operators[name[:3]] = int(name[3:])
            elif name in self.elements:
                yield self._field(name, report.get(name), operators)
            else:
                groups = report.get(name, [])
                if token[0] in DELAYED:
                    yield self._field(DELAYED[token[0]][1], len(groups), {})
                else:
                    groups = groups + [{}] * (int(token.partition("*")[2]) - len(groups))
                for group in groups:
                    yield from self._fields(name, group, operators)

    def message(self, kind, reports):
        """With no reports, it is one of those that give the time of a dump."""
        number = self.sequences[kind][0]
        category, subcategory = (int(kind[2:5]), int(kind[5:])) if kind.startswith("NC") else (number % 1000, 0)
        subsets = [list(self._fields(kind, report, {})) for report in reports]
        descriptors = [number]
        if self.packing == "compressed":
            bits = "".join(map(_compressed, zip(*subsets, strict=True)))
        elif self.packing == "counted":
            bits = "".join(_counted(_plain(fields)) for fields in subsets)
            descriptors = [63000, number, 102000, 31001, 206001, 63255]
        else:
            bits = "".join(map(_plain, subsets))
        bits += "0" * (-len(bits) % 8)
        data = int(bits or "0", 2).to_bytes(len(bits) // 8)
        return self._message(category, subcategory, descriptors, len(reports), data, self.packing == "compressed")

    def file(self, kind, reports, per_message=100):
        batches = [[], [], *(reports[start : start + per_message] for start in range(0, len(reports), per_message))]
        return self.tables() + b"".join(self.message(kind, batch) for batch in batches)


def fov_reports(swath, whole_seconds=True, **changes):
    """With the mnemonics of every sequence in LEVEL_1."""
    time = swath.fov_time
    calendar = to_calendar((time + SECOND // 2) // SECOND * SECOND if whole_seconds else time)
    columns = dict(zip(("YEAR", "MNTH", "DAYS", "HOUR", "MINU", "SECO"), calendar, strict=True))
    columns |= {"CLAT": swath.latitude, "CLON": swath.longitude, "CLATH": swath.latitude, "CLONH": swath.longitude}
    columns |= {"SAZA": swath.zenith_angle, "BEARAZ": swath.azimuth_angle}
    columns |= {"SOZA": swath.solar_zenith_angle, "SOLAZI": swath.solar_azimuth_angle}
    sensor, code_of_channel_1 = swath.instrument.atovs_codes or (None, 1)
    common = {"SAID": swath.platform.wmo_code, "SIID": swath.instrument.wmo_code, "SSIN": sensor, "SACV": 1}
    reports = []
    for line, position in np.ndindex(time.shape):
        values = swath.brightness_temperature[line, position].tolist()
        channels = [
            {"CHNM": number, "INCN": number - 1 + code_of_channel_1, "TMBR": value, "TMBRST": value, "TMANT": value - 1}
            for number, value in zip(swath.instrument.channel_numbers, values, strict=True)
        ]
        if swath.instrument.name == "hirs":
            channels.append({"CHNM": 20, "TMBR": 12.5})
        report = {name: column[line, position].item() for name, column in columns.items()} | {"FOVN": position + 1}
        reports.append(report | common | dict.fromkeys(("BRIT", "BRITCSTC", "ATCHV", "ATMSCH"), channels) | changes)
    return reports


# hPa, K and K.
ASCENT = ((1000.0, 288.15, 283.15), (850.0, 280.15, 270.15), (500.0, 255.15, 240.15), (200.0, 220.15, 205.15))


def dump_report(station="10035", **changes):
    levels = [{"PRLC": 100 * pressure, "UATMP": [{"TMDB": air, "TMDP": dew}]} for pressure, air, dew in ASCENT]
    levels.insert(1, {"PRLC": 92_500})  # of winds
    place = {"CLAT": 54.53, "CLON": 9.55, "CLATH": 54.53, "CLONH": 9.55}
    date = {"YEAR": 2020, "MNTH": 11, "DAYS": 1, "HOUR": 12}
    return date | place | {"RPID": station, "UARLV": levels, "UARLVB": levels} | changes


def prepbufr_report(station="10035", **changes):
    """Each temperature lies under a virtual one, which is 2 K warmer."""
    levels = [
        {
            "CAT": 1,
            "P__EVENT": [{"POB": pressure, "PQM": 2}],
            "Q___INFO": [{"Q__EVENT": [{"QQM": 2}], "TDO": dew - 273.15}],
            "T__EVENT": [{"TOB": air - 271.15, "TQM": 2, "TPC": 8}, {"TOB": air - 273.15, "TQM": 2, "TPC": 1}],
        }
        for pressure, air, dew in ASCENT
    ]
    return {"SID": station, "XOB": 350.45, "YOB": 54.53, "DHR": -0.75, "PRSLEVEL": levels} | changes


def small_level1_dump():
    return Writer(LEVEL_1).file("NC021023", fov_reports(swath_of("amsu-a", seconds=32)), per_message=50)


def small_old_level1_dump():
    writer = Writer(OLD_LEVEL_1, "counted", record_markers=True)
    return writer.file("NC021023", fov_reports(swath_of("amsu-a", seconds=32)), per_message=50)


def small_atms_dump():
    return Writer(LEVEL_1).file("NC021203", fov_reports(swath_of("atms", "NOAA-20", seconds=6), whole_seconds=False))


def small_sonde_dump():
    return Writer(UPPER_AIR, "counted").file("NC002001", [dump_report(f"1003{each}") for each in range(6)], 3)


def small_prepbufr():
    return Writer(PREPBUFR, "counted").file("ADPUPA", [prepbufr_report(f"1003{each}") for each in range(6)], 3)
