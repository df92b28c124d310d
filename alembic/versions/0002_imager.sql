CREATE TABLE l2db_store.avhrr_line (
    time TIMESTAMPTZ NOT NULL,
    stamp BIGINT NOT NULL,
    digest BIGINT NOT NULL,
    merit INTEGER NOT NULL,
    platform TEXT NOT NULL,
    packed BYTEA NOT NULL,
    CONSTRAINT pk_avhrr_line PRIMARY KEY (platform, time)
) PARTITION BY RANGE (time);

ALTER TABLE l2db_store.sounding
    ADD avhrr_temperature_3b REAL,
    ADD avhrr_temperature_4 REAL,
    ADD avhrr_temperature_5 REAL,
    ADD avhrr_clear_temperature_3b REAL,
    ADD avhrr_clear_temperature_4 REAL,
    ADD avhrr_clear_temperature_5 REAL,
    ADD avhrr_deviation REAL,
    ADD avhrr_clear_deviation REAL,
    ADD avhrr_black_body_fraction REAL,
    ADD avhrr_top_deviation REAL,
    ADD avhrr_prior_skin_temperature REAL;
