"""The private tables. Users read the views of schema l2db, which the migrations define.

A column's `info` tells the bulk loader how it is packed: `quantum` (step and offset of a scaled integer),
`zero_is_null`, and `ragged` for an array that ends at its first missing value.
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
    *_optional(Text, "problem"),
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

# Arrays run over the views, in the quanta of `ingest.views`; the least integer is missing.
scan_line = Table(
    "scan_line",
    metadata,
    *_required(Time, "time"),
    *_required(Integer, "orbit"),
    *_required(Text, "platform instrument"),
    _shape("footprint", "LINESTRING"),
    *_required(ARRAY(Integer), "latitude longitude"),
    *_required(ARRAY(SmallInteger), "zenith_angle azimuth_angle solar_zenith_angle solar_azimuth_angle"),
    *_required(ARRAY(SmallInteger), "brightness_temperature flags"),
    *_optional(ARRAY(SmallInteger), "cloud_fraction"),
    # When each view's file was made, or one time for them all: the newer of two good copies wins.
    *_optional(ARRAY(Double), "made", ragged=True),
    *_optional(ARRAY(REAL), "clusters scores score_residual", keeps_nan=True),
    PrimaryKeyConstraint("platform", "time", "instrument"),
    Index(None, "footprint", postgresql_using="gist"),
    **BY_TIME,
)

# Wide columns come first, so that none is padded.
sounding = Table(
    "sounding",
    metadata,
    *_required(Time, "time"),
    *_required(Double, "latitude longitude"),
    *_required(BigInteger, "line_number reasons flags configuration digest revision"),
    *_required(SmallInteger, "scan_position quality"),
    *_optional(SmallInteger, "guess_flag"),
    *_optional(SmallInteger, "method iterations surface_type air_mass cloud_phase cloudiness", zero_is_null=True),
    *_optional(Integer, "orbit"),
    *_optional(
        REAL,
        """zenith_angle azimuth_angle solar_zenith_angle solar_azimuth_angle land_fraction elevation
        scattering_index rain_probability nwcsaf_index cirrus_index sea_ice_fraction surface_cost
        imager_cloud_fraction imager_top_temperature imager_skin_temperature inhomogeneity
        surface_pressure skin_temperature skin_temperature_error surface_air_temperature surface_specific_humidity
        wind_speed total_precipitable_water total_ozone cloud_liquid_water tropopause_pressure tropopause_temperature
        cloud_fraction cloud_top_pressure cloud_top_temperature
        cost degrees_of_freedom temperature_degrees_of_freedom humidity_degrees_of_freedom""",
    ),
    *_required(Text, "platform grid instruments"),
    _shape("location", "POINT"),
    *_optional(ARRAY(REAL), "temperature specific_humidity"),
    *_optional(ARRAY(SmallInteger), "geopotential_height", quantum=(2.0, 40_000.0)),
    *_optional(ARRAY(SmallInteger), "temperature_error log_humidity_error surface_emissivity", quantum=(0.001, 0.0)),
    *_optional(ARRAY(SmallInteger), "brightness_temperature", quantum=(0.01, 300.0)),
    *_optional(ARRAY(SmallInteger), "residual guess_indicators", quantum=(0.01, 0.0)),
    *_optional(ARRAY(REAL), "error_diagonal temperature_kernel humidity_kernel"),
    *_optional(ARRAY(Integer), "wavelet_positions", ragged=True),
    *_optional(ARRAY(REAL), "wavelet_coefficients", ragged=True),
    PrimaryKeyConstraint("time", "platform", "grid", "scan_position"),
    Index(None, "location", postgresql_using="gist"),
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

flag = Table(
    "flag",
    metadata,
    *_required(Text, "name kind description"),
    *_required(Integer, "bit"),
    PrimaryKeyConstraint("name"),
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
    *_required(BigInteger, "made digest"),
    *_required(LargeBinary, "packed"),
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
    *_required(BigInteger, "places made digest"),
    *_required(LargeBinary, "packed"),
    PrimaryKeyConstraint("time", "platform", "places"),
)

sonde = Table(
    "sonde",
    metadata,
    *_required(Time, "time"),
    *_required(Text, "station"),
    *_required(Double, "latitude longitude"),
    _shape("location", "POINT"),
    *_required(ARRAY(REAL), "pressure temperature specific_humidity"),
    *_required(BigInteger, "levels made digest"),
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

# Small facts by name: whether the service is paused, and how far each export job has come.
bookmark = Table("bookmark", metadata, Column("name", Text, primary_key=True), *_required(BigInteger, "value"))
