"""Names from WMO's common code tables, so that a refusal can say what a file holds.

Only sounders, their platforms and their usual company in a feed are here. Any other is named by its code.
"""


def _series(first_code: int, prefix: str, suffixes: range | str) -> dict[int, str]:
    return {code: f"{prefix}{suffix}" for code, suffix in enumerate(suffixes, first_code)}


# Table C-5.
SATELLITES = {
    46: "SMOS",
    **_series(55, "Meteosat-", range(8, 11)),
    60: "Envisat",
    61: "Sentinel-3A",
    65: "Sentinel-3B",
    **_series(70, "Meteosat-", range(11, 18)),
    122: "GCOM-W1",
    **_series(173, "Himawari-", range(8, 10)),
    **_series(200, "NOAA-", range(8, 13)),
    205: "NOAA-14",
    **_series(227, "TROPICS-", range(2, 5)),
    **_series(240, "DMSP-", range(7, 17)),
    **_series(250, "GOES-", range(6, 16)),
    **_series(263, "TROPICS-", range(5, 7)),
    **_series(270, "GOES-", range(16, 20)),
    282: "TRMM",
    283: "Coriolis",
    284: "TROPICS-7",
    **_series(285, "DMSP-", range(17, 20)),
    288: "GPM",
    324: "Meteor-M N2",
    325: "Meteor-M N2-2",
    440: "Megha-Tropiques",
    **_series(520, "FY-3", "ABCDEFG"),
    **_series(530, "FY-4", "AB"),
    **_series(701, "NOAA-", range(1, 8)),
    708: "TIROS-N",
    709: "TROPICS-1",
    783: "Terra",
    785: "Aura",
    805: "NOAA-22",
}

# Table C-8.
INSTRUMENTS = {
    190: "ASCAT",
    202: "GRAS",
    207: "SEVIRI",
    220: "GOME-2",
    231: "IASI-NG",
    246: "HSB",
    389: "MODIS",
    420: "AIRS",
    433: "TMS",
    478: "AMSR2",
    479: "AMSR-E",
    519: "GMI",
    580: "ATOVS",
    **_series(590, "AVHRR/", range(2, 5)),
    **_series(604, "HIRS/", range(1, 5)),
    616: "VIIRS",
    617: "ABI",
    620: "CrIS",
    623: "MSU",
    627: "SSU",
    629: "TOVS",
    861: "MTVZA-GY",
    862: "IKFS-2",
    905: "SSM/I",
    906: "SSM/T-1",
    907: "SSM/T-2",
    908: "SSMIS",
    933: "IRAS",
    934: "MWAS/MWTS",  # the table has the first name, and its operator uses the second
    936: "MWHS",
    938: "MWRI",
    941: "SAPHIR",
    955: "HIRAS",
    983: "HIRAS-2",
}

# BUFR's own table 0-02-048, which the ATOVS sequences use in place of C-8.
SENSORS = {1: "MSU", 2: "SSU", 5: "AVHRR", 6: "SSM/I", 7: "NSCAT", 8: "SeaWinds", 12: "ASCAT"}


def with_name(code: int, names: dict[int, str]) -> str:
    """Such as "783 (Terra)"."""
    return f"{code} ({names[code]})" if code in names else str(code)
