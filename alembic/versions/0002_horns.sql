-- One horn's values along a line, from the first horn's array and that of the later ones, which runs by FOV and horn.
CREATE FUNCTION l2db_store.of_horn(horn integer, first anyarray, later anyarray) RETURNS anyarray
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN horn = 1 OR later IS NULL THEN first ELSE ARRAY(
        SELECT value FROM unnest(later) WITH ORDINALITY AS element (value, place),
            (SELECT cardinality(later) / cardinality(first) AS horns OFFSET 0) AS each_fov
        WHERE (place - 1) % horns = horn - 2 ORDER BY place
    ) END
$$;

-- A line with no places for its later horns has one place for them all.
CREATE VIEW l2db.horn_observations AS
SELECT
    line.platform,
    line.instrument,
    horn.number::smallint AS horn,
    line.time + interval '1 millisecond' * fov.milliseconds AS time,
    fov.number::smallint AS scan_position,
    fov.latitude / 1e5::float8 AS latitude,
    fov.longitude / 1e5::float8 AS longitude,
    ST_Point(fov.longitude / 1e5::float8, fov.latitude / 1e5::float8)::geography(Point, 4326) AS location,
    (nullif(fov.zenith, -32768) / 100.0)::real AS zenith_angle,
    ARRAY(
        SELECT CASE WHEN its_horn = horn.number THEN (nullif(stored, -32768) * 0.01::float8 + 300)::real END
        FROM unnest(
            own.temperatures[(fov.number - 1) * own.channels + 1 : fov.number * own.channels], declared.channel_horns
        ) AS channel (stored, its_horn)
    ) AS brightness_temperature,
    (nullif(fov.azimuth, -32768) / 100.0 + 180)::real AS azimuth_angle,
    (nullif(fov.solar_zenith, -32768) / 100.0)::real AS solar_zenith_angle,
    (nullif(fov.solar_azimuth, -32768) / 100.0 + 180)::real AS solar_azimuth_angle,
    ARRAY(SELECT name FROM l2db_store.fov_flag WHERE fov.flags >> bit & 1 = 1 ORDER BY bit) AS flags,
    line.time AS line_time,
    nullif(line.orbit, -1) AS orbit
FROM l2db_store.scan_line AS line
    JOIN l2db_store.instrument AS declared ON declared.name = line.instrument,
    LATERAL (SELECT DISTINCT number FROM unnest(declared.channel_horns) AS number) AS horn,
    -- Joining an array to nothing unpacks it, once for the line and not once for each FOV.
    LATERAL (
        SELECT line.brightness_temperature || '{}' AS temperatures, cardinality(declared.channels) AS channels OFFSET 0
    ) AS own,
    LATERAL unnest(
        l2db_store.of_horn(horn.number, line.latitude, line.horn_latitude),
        l2db_store.of_horn(horn.number, line.longitude, line.horn_longitude),
        l2db_store.of_horn(horn.number, line.zenith_angle, line.horn_zenith_angle),
        l2db_store.of_horn(horn.number, line.azimuth_angle, line.horn_azimuth_angle),
        l2db_store.of_horn(horn.number, line.solar_zenith_angle, line.horn_solar_zenith_angle),
        l2db_store.of_horn(horn.number, line.solar_azimuth_angle, line.horn_solar_azimuth_angle),
        line.flags, declared.fov_milliseconds
    ) WITH ORDINALITY AS fov (latitude, longitude, zenith, azimuth, solar_zenith, solar_azimuth, flags, milliseconds, number)
WHERE fov.latitude <> -2147483648;

COMMENT ON VIEW l2db.horn_observations IS
    'Level 1 with each channel where it was seen: a row for each FOV of each horn. Most instruments have one horn.';
COMMENT ON COLUMN l2db.horn_observations.platform IS 'Satellite, such as AWS (name)';
COMMENT ON COLUMN l2db.horn_observations.instrument IS 'Sounder, such as mwr (name)';
COMMENT ON COLUMN l2db.horn_observations.horn IS 'Soundings lie at the places of the first (number, from 1)';
COMMENT ON COLUMN l2db.horn_observations.time IS 'Of the FOV (UTC)';
COMMENT ON COLUMN l2db.horn_observations.scan_position IS 'Along the scan line (number, from 1)';
COMMENT ON COLUMN l2db.horn_observations.latitude IS 'Where this horn looked (degrees north)';
COMMENT ON COLUMN l2db.horn_observations.longitude IS 'Where this horn looked (degrees east)';
COMMENT ON COLUMN l2db.horn_observations.location IS 'Where this horn looked (WGS 84)';
COMMENT ON COLUMN l2db.horn_observations.zenith_angle IS 'Of the satellite (degrees)';
COMMENT ON COLUMN l2db.horn_observations.brightness_temperature IS
    'By channel of the instrument, as received; NULL for the channels of other horns (K)';
COMMENT ON COLUMN l2db.horn_observations.azimuth_angle IS 'Of the satellite (degrees clockwise from north)';
COMMENT ON COLUMN l2db.horn_observations.solar_zenith_angle IS 'Of the sun (degrees)';
COMMENT ON COLUMN l2db.horn_observations.solar_azimuth_angle IS 'Of the sun (degrees clockwise from north)';
COMMENT ON COLUMN l2db.horn_observations.flags IS 'What level 1 said of the FOV (names)';
COMMENT ON COLUMN l2db.horn_observations.line_time IS 'Time of the first FOV of the line (UTC)';
COMMENT ON COLUMN l2db.horn_observations.orbit IS 'As level 1 numbers it (number)';
COMMENT ON COLUMN l2db.observations.brightness_temperature IS
    'By channel, as received. The place is that of the first horn: l2db.horn_observations has the others'' (K)';
