CREATE SCHEMA IF NOT EXISTS l2db;
COMMENT ON SCHEMA l2db IS 'The public views and functions of l2db. Schema l2db_store is private.';

CREATE FUNCTION l2db_store.unpacked(packed smallint[], step numeric, origin numeric) RETURNS real[]
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN ARRAY(SELECT (origin::float8 + step::float8 * nullif(value, -32768))::real FROM unnest(packed) AS value);

-- One view's share of an array that runs over a whole line.
CREATE FUNCTION l2db_store.share(whole real[], views int, view_number int) RETURNS real[]
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN nullif(
    array_replace(whole[(view_number - 1) * cardinality(whole) / views + 1 : view_number * cardinality(whole) / views],
        'NaN', NULL),
    array_fill(NULL::real, ARRAY[cardinality(whole) / views]));

CREATE VIEW l2db.flag_definitions AS SELECT name, kind, bit, description FROM l2db_store.flag;

CREATE VIEW l2db.configurations AS
SELECT id AS configuration, software_version, coefficients, settings, pressure, bias_estimates
FROM l2db_store.configuration;

CREATE VIEW l2db.scan_lines AS
SELECT platform, instrument, time, nullif(orbit, -1) AS orbit, footprint FROM l2db_store.scan_line;

CREATE VIEW l2db.observations AS
SELECT
    line.platform,
    line.instrument,
    line.time + interval '1 millisecond' * floor(0.5001 + CASE line.instrument
        WHEN 'amsu-a' THEN 202.5 * (fov.number - 1)
        WHEN 'hirs' THEN 100 * (fov.number - 1)
        WHEN 'atms' THEN 18 * (fov.number - 1)
        WHEN 'iasi' THEN 8000.0 / 37 * ((fov.number - 1) / 4)
        ELSE 19 * (fov.number - 1) END)::float8 AS time,
    fov.number::smallint AS scan_position,
    fov.latitude / 1e5::float8 AS latitude,
    fov.longitude / 1e5::float8 AS longitude,
    ST_Point(fov.longitude / 1e5::float8, fov.latitude / 1e5::float8)::geography(Point, 4326) AS location,
    (nullif(fov.zenith, -32768) / 100.0)::real AS zenith_angle,
    l2db_store.unpacked(
        line.brightness_temperature[(fov.number - 1) * width.channels + 1 : fov.number * width.channels], 0.01, 300
    ) AS brightness_temperature,
    (nullif(fov.azimuth, -32768) / 100.0 + 180)::real AS azimuth_angle,
    (nullif(fov.solar_zenith, -32768) / 100.0)::real AS solar_zenith_angle,
    (nullif(fov.solar_azimuth, -32768) / 100.0 + 180)::real AS solar_azimuth_angle,
    (nullif(fov.cloud, -32768) / 1e4)::real AS imager_cloud_fraction,
    ARRAY(
        SELECT name FROM unnest(ARRAY['antenna_temperature', 'calibration_line', 'calibration_warning', 'corrupt',
            'spectrum_outlier', 'imager_degraded']) WITH ORDINALITY AS known (name, place)
        WHERE fov.flags & (1 << (place::int - 1)) <> 0
    ) AS flags,
    line.time AS line_time,
    nullif(line.orbit, -1) AS orbit
FROM l2db_store.scan_line AS line,
    LATERAL (
        SELECT cardinality(line.brightness_temperature) / cardinality(line.latitude) AS channels OFFSET 0
    ) AS width,
    LATERAL unnest(line.latitude, line.longitude, line.zenith_angle, line.azimuth_angle, line.solar_zenith_angle,
        line.solar_azimuth_angle, line.cloud_fraction, line.flags)
        WITH ORDINALITY AS fov (latitude, longitude, zenith, azimuth, solar_zenith, solar_azimuth, cloud, flags, number)
WHERE fov.latitude <> -2147483648;

CREATE VIEW l2db.iasi_spectra AS
SELECT
    platform,
    time AS line_time,
    number::smallint AS scan_position,
    l2db_store.share(scores, 120, number) AS scores,
    l2db_store.share(score_residual, 120, number) AS score_residual,
    l2db_store.share(clusters, 120, number) AS clusters
FROM l2db_store.scan_line, generate_series(1, 120) AS number
WHERE instrument = 'iasi' AND latitude[number] <> -2147483648;

CREATE VIEW l2db.soundings AS
SELECT
    platform, grid, time, scan_position, latitude, longitude, location,
    (ARRAY['good', 'degraded', 'rejected'])[quality + 1] AS quality,
    (ARRAY['optimal-estimation', 'regression', 'amsu-regression'])[method] AS method,
    (SELECT pressure FROM l2db_store.configuration WHERE id = s.configuration) AS pressure,
    temperature,
    l2db_store.unpacked(temperature_error, 0.001, 0) AS temperature_error,
    specific_humidity,
    surface_pressure, skin_temperature, total_precipitable_water, total_ozone, cloud_fraction, cloud_top_pressure,
    ARRAY(SELECT name FROM l2db_store.flag WHERE s.reasons >> bit & 1 = 1 AND kind <> 'flag' ORDER BY bit) AS reasons,
    ARRAY(SELECT name FROM l2db_store.flag WHERE s.flags >> bit & 1 = 1 AND kind = 'flag' ORDER BY bit) AS flags,
    l2db_store.unpacked(log_humidity_error, 0.001, 0) AS log_humidity_error,
    l2db_store.unpacked(geopotential_height, 2, 40000) AS geopotential_height,
    skin_temperature_error, surface_air_temperature, surface_specific_humidity, wind_speed,
    l2db_store.unpacked(surface_emissivity, 0.001, 0) AS surface_emissivity,
    cloud_liquid_water, cloud_top_temperature,
    (ARRAY['liquid', 'ice', 'mixed'])[cloud_phase] AS cloud_phase,
    cloudiness, tropopause_pressure, tropopause_temperature,
    (ARRAY['tropical', 'midlatitude-1', 'midlatitude-2', 'arctic-1', 'arctic-2'])[air_mass] AS air_mass,
    zenith_angle, azimuth_angle, solar_zenith_angle, solar_azimuth_angle, land_fraction, elevation,
    (ARRAY['new ice', 'dry land', 'dry snow', 'multi-year ice', 'sea', 'wet forest', 'wet land', 'wet snow',
        'desert'])[surface_type] AS surface_type,
    surface_cost, sea_ice_fraction, scattering_index, rain_probability, nwcsaf_index, cirrus_index,
    imager_cloud_fraction, imager_top_temperature, imager_skin_temperature, inhomogeneity,
    instruments,
    l2db_store.unpacked(brightness_temperature, 0.01, 300) AS brightness_temperature,
    l2db_store.unpacked(residual, 0.01, 0) AS residual,
    cost, iterations, degrees_of_freedom, temperature_degrees_of_freedom, humidity_degrees_of_freedom, guess_flag,
    l2db_store.unpacked(guess_indicators, 0.01, 0) AS guess_indicators,
    error_diagonal, wavelet_positions, wavelet_coefficients, temperature_kernel, humidity_kernel,
    line_number, orbit, reasons AS reason_bits, flags AS flag_bits, configuration, revision
FROM l2db_store.sounding AS s;

CREATE VIEW l2db.sounding_levels AS
SELECT
    platform, grid, time, scan_position, latitude, longitude, location, quality, method,
    level.pressure, level.temperature, level.temperature_error, level.specific_humidity,
    surface_pressure, skin_temperature, total_precipitable_water, total_ozone, cloud_fraction, cloud_top_pressure,
    level.number::smallint AS level, level.log_humidity_error, level.geopotential_height, reasons, flags
FROM l2db.soundings AS s,
    LATERAL unnest(s.pressure, s.temperature, s.temperature_error, s.specific_humidity, s.log_humidity_error,
        s.geopotential_height) WITH ORDINALITY
    AS level (pressure, temperature, temperature_error, specific_humidity, log_humidity_error, geopotential_height,
        number);

CREATE VIEW l2db.iasi_flags AS
SELECT
    platform, time, scan_position, location,
    CASE WHEN 'amsu_a_bad' = ANY(f) THEN 1 WHEN 'amsu_a_missing' = ANY(r) THEN 2 ELSE 0 END AS flg_amsubad,
    CASE WHEN 'imager_degraded' = ANY(f) THEN 1 WHEN 'homogeneity_test_made' = ANY(f) THEN 0 ELSE 2 END AS flg_avhrrbad,
    CASE WHEN f && '{cloud_by_slicing, cloud_by_chi_square}'
        THEN 2 - ('forecast_used' = ANY(f))::int + 8 - 4 * ('cloud_by_slicing' = ANY(f))::int ELSE 0 END AS flg_cldfrm,
    cloudiness::int AS flg_cldnes,
    ('window_test_made' = ANY(f))::int + 2 * ('window_test_cloudy' = ANY(f))::int
        + 4 * ('amsu_test_made' = ANY(f))::int + 8 * ('amsu_test_cloudy' = ANY(f))::int
        + 16 * ('imager_used' = ANY(f))::int + 32 * ('imager_cloudy' = ANY(f))::int
        + 256 * ('homogeneity_test_made' = ANY(f))::int + 512 * ('homogeneity_test_cloudy' = ANY(f))::int AS flg_cldtst,
    ('night' = ANY(f))::int + 2 * ('twilight' = ANY(f))::int AS flg_daynit,
    ('guess_temperature_out_of_bounds' = ANY(f))::int + 2 * ('guess_humidity_out_of_bounds' = ANY(f))::int
        + 8 * ('guess_surface_out_of_bounds' = ANY(f))::int AS flg_fgcheck,
    CASE WHEN NOT 'iasi_missing' = ANY(r) THEN 0
        WHEN f && '{spectrum_outlier, out_of_range, stuck_value, line_jump}' THEN 2 ELSE 1 END AS flg_iasibad,
    CASE WHEN iterations IS NULL THEN 0
        ELSE ('infrared_used' = ANY(f))::int + 2 * ('amsu_a_used' = ANY(f))::int + 4 * ('mhs_used' = ANY(f))::int
    END AS flg_initia,
    CASE WHEN 'guess_rejected' = ANY(r) THEN 1 WHEN iterations IS NULL THEN 0
        ELSE 2 + 2 * ('converged' = ANY(f))::int + (quality <> 'rejected')::int END AS flg_itconv,
    CASE WHEN 'sea_ice' = ANY(f) THEN 5 WHEN 'sea' = ANY(f) THEN 0
        ELSE 1 + 2 * ('coast' = ANY(f))::int + ('rough_terrain' = ANY(f))::int END AS flg_lansea,
    CASE WHEN 'mhs_bad' = ANY(f) THEN 1 WHEN 'mhs_missing' = ANY(r) THEN 2 ELSE 0 END AS flg_mhsbad,
    coalesce(iterations, 0)::int AS flg_numit,
    CASE WHEN 'forecast_used' = ANY(f) THEN 0 WHEN 'forecast_suspect' = ANY(f) THEN 1 ELSE 2 END AS flg_nwpbad,
    ('guess_superadiabatic' = ANY(f))::int + 2 * ('guess_supersaturated' = ANY(f))::int
        + 4 * ('superadiabatic' = ANY(f))::int + 8 * ('supersaturated' = ANY(f))::int AS flg_physcheck,
    ('temperature_out_of_bounds' = ANY(f))::int + 2 * ('humidity_out_of_bounds' = ANY(f))::int
        + 8 * ('surface_out_of_bounds' = ANY(f))::int AS flg_retcheck,
    ('manoeuvre' = ANY(r))::int AS flg_satman,
    ('sun_glint' = ANY(f))::int AS flg_sunglnt
FROM (
    SELECT platform, time, scan_position, location, quality, iterations, cloudiness, flags AS f, reasons AS r
    FROM l2db.soundings WHERE grid = 'iasi'
) AS s;

CREATE VIEW l2db.dumps AS
SELECT
    id, regexp_replace(path, '^.*/', '') AS name, path, received_at, status, problem, size, checksum, formats,
    platforms, instruments, first_time, last_time, lines, new_lines, auxiliary_items
FROM l2db_store.dump;

CREATE VIEW l2db.events AS SELECT id, time, severity, kind, platform, message FROM l2db_store.event;

CREATE VIEW l2db.windows AS
SELECT
    platform, start, first_processed_at, processed_at, good, degraded, rejected, reasons AS reason_counts, spans,
    residuals, configuration, revision
FROM l2db_store.finished_window;

CREATE VIEW l2db.backlog AS
SELECT platform, start, marked_at, attempts, set_aside, last_error FROM l2db_store.pending_window;

CREATE VIEW l2db.service AS
SELECT EXISTS (SELECT FROM l2db_store.bookmark WHERE name = 'paused' AND value <> 0) AS paused;

CREATE VIEW l2db.sondes AS
SELECT station, time, latitude, longitude, location, pressure, temperature, specific_humidity FROM l2db_store.sonde;

CREATE VIEW l2db.bias_estimates AS
SELECT
    id, platform, instrument, reference, created_at, sample_start, sample_end, matches, valid_from, valid_to,
    adopted_at, mean_bias, noise, scan, slopes, predictor_mean, error_covariance
FROM l2db_store.bias_estimate;
