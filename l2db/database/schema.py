"""The private tables. Users read the views of schema l2db, which the migrations define.

A column's `info` tells the bulk loader how it is packed: `missing` is the integer that stands for NULL, and `ragged` is
for an array that ends at its first missing value.
"""

from typing import Any

from geoalchemy2 import Geography
from sqlalchemy import (
    REAL,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Double,
    Identity,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    PrimaryKeyConstraint,
    Sequence,
    SmallInteger,
    Table,
    Text,
    UniqueConstraint,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from l2db.retrieval import columns
from l2db.retrieval.columns import Shape, Storage
from l2db.retrieval.soundings import COLUMNS

metadata = MetaData(
    schema="l2db_store",
    naming_convention={
        "pk": "pk_%(table_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
    },
)
Time = DateTime(timezone=True)
BY_TIME: dict[str, Any] = {"postgresql_partition_by": "RANGE (time)"}
MARKS, REVISIONS = Sequence("mark", metadata=metadata), Sequence("revision", metadata=metadata)


def _required(kind: Any, names: str) -> list[Column]:
    return [Column(name, kind, nullable=False) for name in names.split()]


def _optional(kind: Any, names: str, **info: Any) -> list[Column]:
    return [Column(name, kind, info=info) for name in names.split()]


def _serial() -> Column:
    return Column("id", BigInteger, Identity(), primary_key=True)


def _now(name: str) -> Column:
    return Column(name, Time, nullable=False, server_default=func.now())


def _counters(names: str) -> list[Column]:
    return [Column(name, Integer, nullable=False, server_default=text("0")) for name in names.split()]


def _shape(name: str, kind: str) -> Column:
    return Column(name, Geography(kind, srid=4326, spatial_index=False), nullable=False)


dump = Table(
    "dump",
    metadata,
    _serial(),
    _now("received_at"),
    *_required(Text, "path checksum status"),
    *_required(BigInteger, "size modified"),
    *_required(ARRAY(Text), "formats platforms instruments"),
    *_optional(Time, "first_time last_time"),
    *_counters("lines new_lines auxiliary_items"),
    *_optional(Text, "problem remark"),
    *_optional(Integer, "reader_version"),  # NULL is the first
    *_optional(ARRAY(BigInteger), "stamps"),  # of its data
    Column("will_retry", Boolean, nullable=False, server_default=text("false")),
    UniqueConstraint("path", "checksum"),
    Index(None, "checksum"),
    Index(None, "received_at"),
)

event = Table(
    "event",
    metadata,
    _serial(),
    _now("time"),
    *_required(Text, "severity kind message"),
    *_optional(Text, "platform"),
    Index(None, "time"),
)


def _line_columns() -> list[Column]:
    """Arrays run over the FOVs, in the quanta of `ingest.observations`; the least integer is missing."""
    return [
        *_required(Time, "time"),
        *_required(Integer, "orbit"),
        *_required(Text, "platform instrument"),
        *_required(ARRAY(Integer), "latitude longitude"),
        *_required(ARRAY(SmallInteger), "zenith_angle azimuth_angle solar_zenith_angle solar_azimuth_angle"),
        *_required(ARRAY(SmallInteger), "brightness_temperature"),
        *_optional(ARRAY(SmallInteger), "flags"),  # NULL if no FOV has any
        *_optional(ARRAY(SmallInteger), "cloud_fraction"),
        *_optional(ARRAY(Double), "stamp"),  # of each FOV; release 0.1.0 also stored one for them all
        *_optional(Double, "line_stamp"),  # in its place, if they are all alike
        *_optional(ARRAY(REAL), "clusters scores score_residual", keeps_nan=True),
        # By FOV, and within it by horn from the second on. NULL if the instrument has no horns.
        *_optional(ARRAY(Integer), "horn_latitude horn_longitude"),
        *_optional(ARRAY(SmallInteger), "horn_zenith_angle horn_azimuth_angle"),
        *_optional(ARRAY(SmallInteger), "horn_solar_zenith_angle horn_solar_azimuth_angle"),
    ]


scan_line = Table(
    "scan_line",
    metadata,
    *_line_columns(),
    _shape("footprint", "LINESTRING"),
    PrimaryKeyConstraint("platform", "time", "instrument"),
    Index(None, "footprint", postgresql_using="gist"),
    **BY_TIME,
)

# The copies of those lines that came with more than one time.
line_copy = Table(
    "line_copy", metadata, *_line_columns(), PrimaryKeyConstraint("platform", "time", "instrument"), **BY_TIME
)

# The temperatures or the places of a line, where they come in separate files. `checksum` is that of the file.
half_line = Table(
    "half_line",
    metadata,
    *_required(Time, "time"),
    *_required(Text, "platform instrument part checksum"),
    *_required(BigInteger, "digest stamp"),
    *_required(Integer, "orbit"),
    *_required(LargeBinary, "packed"),
    PrimaryKeyConstraint("platform", "time", "instrument", "part", "checksum", "digest"),
    **BY_TIME,
)

# Those of them that have met no partner yet.
waiting_line = Table(
    "waiting_line",
    metadata,
    *_required(Time, "time"),
    *_required(Text, "platform instrument part checksum"),
    PrimaryKeyConstraint("checksum", "part", "time", "platform", "instrument"),
)

STORAGE_TYPES: dict[Storage, Any] = {
    Storage.TIME: Time,
    Storage.TEXT: Text,
    Storage.DOUBLE: Double,
    Storage.REAL: REAL,
    Storage.SMALLINT: SmallInteger,
    Storage.INTEGER: Integer,
    Storage.BIGINT: BigInteger,
}


def _stored(name: str, declared: columns.Column) -> Column:
    assert declared.storage
    if declared.storage is Storage.POINT:
        return _shape(name, "POINT")
    if declared.packing:
        return Column(f"packed_{name}", LargeBinary)
    info: dict[str, Any] = {"missing": declared.missing, "ragged": declared.shape is Shape.RAGGED}
    kind = STORAGE_TYPES[declared.storage]
    return Column(
        name, kind if declared.shape is Shape.SCALAR else ARRAY(kind), nullable=not declared.required, info=info
    )


# The arrays in which release 0.1.0 stored what is now packed. They are NULL in later rows.
RELEASED_REALS = ("temperature", "specific_humidity")
RELEASED_INTEGERS = {  # with their steps and origins
    "temperature_error": (0.001, 0),
    "log_humidity_error": (0.001, 0),
    "geopotential_height": (2, 40_000),
    "surface_emissivity": (0.001, 0),
    "brightness_temperature": (0.01, 300),
    "residual": (0.01, 0),
    "guess_indicators": (0.01, 0),
}

sounding = Table(
    "sounding",
    metadata,
    *(_stored(name, declared) for name, declared in COLUMNS.items() if declared.storage),
    *(Column(name, ARRAY(REAL)) for name in RELEASED_REALS),
    *(Column(name, ARRAY(SmallInteger)) for name in RELEASED_INTEGERS),
    *_required(BigInteger, "digest"),  # of the rest of the row, but for its revision
    PrimaryKeyConstraint("time", "platform", "grid", "scan_position"),
    Index(None, "location", postgresql_using="gist"),
    Index("ix_sounding_geometry", text("(location::geometry(Point, 4326))"), postgresql_using="gist"),
    **BY_TIME,
)

# What made a sounding. The id is a digest of the rest, so it is the same in every archive.
configuration = Table(
    "configuration",
    metadata,
    Column("id", BigInteger, primary_key=True, autoincrement=False),
    *_required(Text, "software_version coefficients"),
    *_required(JSONB, "settings"),
    *_required(ARRAY(REAL), "pressure"),
    *_required(ARRAY(BigInteger), "bias_estimates"),
)

# This table and the next two repeat the declarations for SQL. `lookups` keeps them up to date.
flag = Table(
    "flag",
    metadata,
    *_required(Text, "name kind description"),
    *_required(Integer, "bit"),
    PrimaryKeyConstraint("name"),
)

fov_flag = Table("fov_flag", metadata, Column("name", Text, primary_key=True), *_required(Integer, "bit"))

instrument = Table(
    "instrument",
    metadata,
    Column("name", Text, primary_key=True),
    *_required(ARRAY(Integer), "channels fov_milliseconds"),  # their numbers; from the line's time to each FOV's
    *_required(ARRAY(Integer), "channel_horns"),  # the horn of each channel, from 1
)

pending_window = Table(
    "pending_window",
    metadata,
    *_required(Text, "platform"),
    *_required(Time, "start"),
    *_required(BigInteger, "mark"),
    _now("marked_at"),
    *_counters("attempts errors"),
    *_optional(Text, "last_error"),
    *_optional(BigInteger, "configuration"),  # that a reprocessing asked for
    Column("set_aside", Boolean, nullable=False, server_default=text("false")),
    *_optional(Time, "held_up_since next_attempt"),  # while the machine is in trouble
    PrimaryKeyConstraint("platform", "start"),
)
Index("ix_pending_window_turn", pending_window.c.attempts, pending_window.c.start.desc())

finished_window = Table(
    "finished_window",
    metadata,
    *_required(Text, "platform"),
    *_required(Time, "start"),
    _now("processed_at"),
    _now("first_processed_at"),
    *_required(BigInteger, "configuration revision"),
    *_counters("good degraded rejected"),
    *_required(JSONB, "reasons spans residuals"),
    *_optional(BigInteger, "requested"),  # the configuration that a reprocessing asked for, which late data keep
    PrimaryKeyConstraint("platform", "start"),
    Index(None, "start"),
    Index(None, "revision"),
)

pruned_day = Table("pruned_day", metadata, Column("day", Time, primary_key=True))

# Values are 16-bit steps from `lowest`, row after row, stored uncompressed so that a band can be read alone.
forecast_field = Table(
    "forecast_field",
    metadata,
    *_required(Time, "valid_time reference_time"),
    *_required(Text, "variable"),
    *_required(Double, "level level_per_surface south west latitude_step longitude_step lowest step"),
    *_required(Integer, "row_count column_count"),
    *_required(BigInteger, "stamp digest"),
    *_required(LargeBinary, "packed"),
    *_optional(Double, "mean"),
    *_optional(Integer, "member"),
    PrimaryKeyConstraint(
        "valid_time",
        "reference_time",
        "south",
        "west",
        "latitude_step",
        "longitude_step",
        "row_count",
        "column_count",
        "variable",
        "level",
        "level_per_surface",
    ),
)

imager_scene = Table(
    "imager_scene",
    metadata,
    *_required(Time, "time"),
    *_required(Text, "platform"),  # empty for any
    *_required(BigInteger, "places stamp digest"),
    *_required(LargeBinary, "packed"),
    PrimaryKeyConstraint("time", "platform", "places"),
)

# What is kept of AVHRR. `time` is the start of the half second in which the line was seen.
avhrr_line = Table(
    "avhrr_line",
    metadata,
    *_required(Time, "time"),
    *_required(BigInteger, "stamp digest"),
    *_required(Integer, "merit"),
    *_required(Text, "platform"),
    *_required(LargeBinary, "packed"),
    PrimaryKeyConstraint("platform", "time"),
    **BY_TIME,
)

# Every distinct report. `packed` has its pressures, temperatures and humidities, as big-endian 32-bit floats.
sonde_report = Table(
    "sonde_report",
    metadata,
    *_required(Time, "time"),
    *_required(Text, "station"),
    *_required(Double, "latitude longitude"),
    *_required(BigInteger, "digest"),
    *_required(ARRAY(BigInteger), "stamps"),  # of all the files that held it
    *_required(LargeBinary, "packed"),
    PrimaryKeyConstraint("station", "time", "digest", "latitude", "longitude"),
    Index(None, "stamps", postgresql_using="gin"),
)

# The ascents, which are derived from those reports. Each has the station and the time of one of its reports.
sonde = Table(
    "sonde",
    metadata,
    *_required(Time, "time"),
    *_required(Text, "station"),
    *_required(Double, "latitude longitude"),
    _shape("location", "POINT"),
    *_required(ARRAY(REAL), "pressure temperature specific_humidity"),
    *_required(BigInteger, "digest"),
    PrimaryKeyConstraint("time", "station"),
    Index(None, "location", postgresql_using="gist"),
)

bias_estimate = Table(
    "bias_estimate",
    metadata,
    _serial(),
    _now("created_at"),
    *_required(Text, "platform instrument reference"),
    *_required(Time, "sample_start sample_end valid_from"),
    *_optional(Time, "valid_to adopted_at"),
    *_required(Integer, "matches"),
    *_required(ARRAY(REAL), "scan slopes predictor_mean predictor_covariance mean_bias noise"),
    *_optional(ARRAY(REAL), "error_covariance"),
    Index(None, "platform"),
)

watch = Table(
    "watch",
    metadata,
    *_required(Text, "host folder"),
    *_required(Integer, "pid"),
    *_required(Time, "started_at heartbeat"),
    *_required(Boolean, "stopped"),
    *_optional(Text, "trouble"),
    *_required(Integer, "waiting_files"),
    *_required(JSONB, "free_bytes settings"),
    PrimaryKeyConstraint("host", "folder", "pid"),
)

export_job = Table(
    "export_job",
    metadata,
    Column("name", Text, primary_key=True),
    *_required(Time, "last_attempt"),
    *_optional(Time, "last_success"),
    *_optional(Text, "error"),
)

# Small facts by name: whether the service is paused, and how far each export job has come.
bookmark = Table("bookmark", metadata, Column("name", Text, primary_key=True), *_required(BigInteger, "value"))
