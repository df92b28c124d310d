-- l2db fills these two, and keeps l2db_store.flag up to date, from its declarations.
CREATE TABLE l2db_store.instrument (
    name TEXT NOT NULL,
    channels INTEGER[] NOT NULL,
    fov_milliseconds INTEGER[] NOT NULL,
    channel_horns INTEGER[] NOT NULL,
    CONSTRAINT pk_instrument PRIMARY KEY (name)
);

CREATE TABLE l2db_store.fov_flag (
    name TEXT NOT NULL,
    bit INTEGER NOT NULL,
    CONSTRAINT pk_fov_flag PRIMARY KEY (name)
);

ALTER TABLE l2db_store.scan_line RENAME made TO stamp;
ALTER TABLE l2db_store.forecast_field RENAME made TO stamp;
ALTER TABLE l2db_store.imager_scene RENAME made TO stamp;
ALTER TABLE l2db_store.sonde RENAME made TO stamp;

ALTER TABLE l2db_store.dump ADD remark TEXT, ADD reader_version INTEGER, ADD stamps BIGINT[];
ALTER TABLE l2db_store.finished_window ADD requested BIGINT;
ALTER TABLE l2db_store.forecast_field ADD mean DOUBLE PRECISION;

-- A column with no default is added to the catalogue alone, however large the table.
ALTER TABLE l2db_store.sounding
    ADD more_flag_bits BIGINT,
    ADD precipitation_rate REAL,
    ADD ice_water_path REAL,
    ADD good_to_pressure REAL;

ALTER TABLE l2db_store.scan_line
    ALTER flags DROP NOT NULL,
    ADD line_stamp DOUBLE PRECISION,
    ADD horn_latitude INTEGER[],
    ADD horn_longitude INTEGER[],
    ADD horn_zenith_angle SMALLINT[],
    ADD horn_azimuth_angle SMALLINT[],
    ADD horn_solar_zenith_angle SMALLINT[],
    ADD horn_solar_azimuth_angle SMALLINT[];

CREATE TABLE l2db_store.line_copy (
    LIKE l2db_store.scan_line,
    CONSTRAINT pk_line_copy PRIMARY KEY (platform, time, instrument)
) PARTITION BY RANGE (time);
ALTER TABLE l2db_store.line_copy DROP footprint;

CREATE TABLE l2db_store.half_line (
    time TIMESTAMPTZ NOT NULL,
    platform TEXT NOT NULL,
    instrument TEXT NOT NULL,
    part TEXT NOT NULL,
    checksum TEXT NOT NULL,
    digest BIGINT NOT NULL,
    stamp BIGINT NOT NULL,
    orbit INTEGER NOT NULL,
    packed BYTEA NOT NULL,
    CONSTRAINT pk_half_line PRIMARY KEY (platform, time, instrument, part, checksum, digest)
) PARTITION BY RANGE (time);

CREATE TABLE l2db_store.waiting_line (
    time TIMESTAMPTZ NOT NULL,
    platform TEXT NOT NULL,
    instrument TEXT NOT NULL,
    part TEXT NOT NULL,
    checksum TEXT NOT NULL,
    CONSTRAINT pk_waiting_line PRIMARY KEY (checksum, part, time, platform, instrument)
);
