-- As l2db.database.sounding_views wrote it from the declarations.

CREATE VIEW l2db.packed_soundings AS
SELECT
    platform,
    grid,
    time,
    scan_position,
    latitude,
    longitude,
    location,
    quality,
    method,
    pressure,
    temperature,
    temperature_error,
    specific_humidity,
    surface_pressure,
    skin_temperature,
    total_precipitable_water,
    total_ozone,
    cloud_fraction,
    cloud_top_pressure,
    reasons,
    flags,
    log_humidity_error,
    geopotential_height,
    skin_temperature_error,
    surface_air_temperature,
    surface_specific_humidity,
    wind_speed,
    surface_emissivity,
    cloud_liquid_water,
    cloud_top_temperature,
    cloud_phase,
    cloudiness,
    tropopause_pressure,
    tropopause_temperature,
    air_mass,
    zenith_angle,
    azimuth_angle,
    solar_zenith_angle,
    solar_azimuth_angle,
    land_fraction,
    elevation,
    surface_type,
    surface_cost,
    sea_ice_fraction,
    scattering_index,
    rain_probability,
    nwcsaf_index,
    cirrus_index,
    imager_cloud_fraction,
    imager_top_temperature,
    imager_skin_temperature,
    inhomogeneity,
    instruments,
    brightness_temperature,
    residual,
    cost,
    iterations,
    degrees_of_freedom,
    temperature_degrees_of_freedom,
    humidity_degrees_of_freedom,
    guess_flag,
    guess_indicators,
    error_diagonal,
    wavelet_positions,
    wavelet_coefficients,
    temperature_kernel,
    humidity_kernel,
    line_number,
    orbit,
    reason_bits,
    flag_bits,
    configuration,
    revision,
    precipitation_rate,
    ice_water_path,
    good_to_pressure,
    more_flag_bits,
    (SELECT CASE WHEN specific_humidity IS NOT NULL THEN ARRAY(SELECT l2db.dew_point(level.pressure, level.specific_humidity) FROM (SELECT unnest(pressure) AS pressure, unnest(specific_humidity) AS specific_humidity) AS level) END FROM (SELECT pressure, temperature, specific_humidity OFFSET 0) AS profiles) AS dew_point,
    (SELECT CASE WHEN specific_humidity IS NOT NULL THEN ARRAY(SELECT l2db.relative_humidity(level.pressure, level.temperature, level.specific_humidity) FROM (SELECT unnest(pressure) AS pressure, unnest(temperature) AS temperature, unnest(specific_humidity) AS specific_humidity) AS level) END FROM (SELECT pressure, temperature, specific_humidity OFFSET 0) AS profiles) AS relative_humidity,
    (SELECT (l2db.surface_parcel(pressure[:cardinality(array_remove(temperature, NULL))] || surface_pressure, array_remove(temperature, NULL) || surface_air_temperature, array_remove(specific_humidity, NULL) || surface_specific_humidity)).cape FROM (
        SELECT
            pressure[first:] AS pressure,
            coalesce(released_temperature[first:], l2db_store.unpacked_from(first, packed_temperature, 0.01, 300.0, 2, false)) AS temperature,
            coalesce(released_specific_humidity[first:], l2db_store.unpacked_from(first, packed_specific_humidity, 0.0003, -11.0, 2, true)) AS specific_humidity
        FROM (SELECT greatest(width_bucket(30::real, pressure), 1) AS first OFFSET 0) AS top OFFSET 0
    ) AS profiles) AS cape,
    (SELECT (l2db.surface_parcel(pressure[:cardinality(array_remove(temperature, NULL))] || surface_pressure, array_remove(temperature, NULL) || surface_air_temperature, array_remove(specific_humidity, NULL) || surface_specific_humidity)).cin FROM (
        SELECT
            pressure[first:] AS pressure,
            coalesce(released_temperature[first:], l2db_store.unpacked_from(first, packed_temperature, 0.01, 300.0, 2, false)) AS temperature,
            coalesce(released_specific_humidity[first:], l2db_store.unpacked_from(first, packed_specific_humidity, 0.0003, -11.0, 2, true)) AS specific_humidity
        FROM (SELECT greatest(width_bucket(30::real, pressure), 1) AS first OFFSET 0) AS top OFFSET 0
    ) AS profiles) AS cin,
    (SELECT (l2db.surface_parcel(pressure[:cardinality(array_remove(temperature, NULL))] || surface_pressure, array_remove(temperature, NULL) || surface_air_temperature, array_remove(specific_humidity, NULL) || surface_specific_humidity)).lifted_index FROM (
        SELECT
            pressure[first:] AS pressure,
            coalesce(released_temperature[first:], l2db_store.unpacked_from(first, packed_temperature, 0.01, 300.0, 2, false)) AS temperature,
            coalesce(released_specific_humidity[first:], l2db_store.unpacked_from(first, packed_specific_humidity, 0.0003, -11.0, 2, true)) AS specific_humidity
        FROM (SELECT greatest(width_bucket(30::real, pressure), 1) AS first OFFSET 0) AS top OFFSET 0
    ) AS profiles) AS lifted_index,
    (SELECT l2db.k_index(pressure, temperature, specific_humidity) FROM (
        SELECT
            pressure[first:] AS pressure,
            coalesce(released_temperature[first:], l2db_store.unpacked_from(first, packed_temperature, 0.01, 300.0, 2, false)) AS temperature,
            coalesce(released_specific_humidity[first:], l2db_store.unpacked_from(first, packed_specific_humidity, 0.0003, -11.0, 2, true)) AS specific_humidity
        FROM (SELECT greatest(width_bucket(500::real, pressure), 1) AS first OFFSET 0) AS top OFFSET 0
    ) AS profiles) AS k_index,
    (SELECT l2db.total_totals(pressure, temperature, specific_humidity) FROM (
        SELECT
            pressure[first:] AS pressure,
            coalesce(released_temperature[first:], l2db_store.unpacked_from(first, packed_temperature, 0.01, 300.0, 2, false)) AS temperature,
            coalesce(released_specific_humidity[first:], l2db_store.unpacked_from(first, packed_specific_humidity, 0.0003, -11.0, 2, true)) AS specific_humidity
        FROM (SELECT greatest(width_bucket(500::real, pressure), 1) AS first OFFSET 0) AS top OFFSET 0
    ) AS profiles) AS total_totals,
    (SELECT CASE WHEN temperature IS NOT NULL THEN elevation + l2db.thickness(pressure[:cardinality(array_remove(temperature, NULL))] || surface_pressure, array_remove(temperature, NULL) || surface_air_temperature, array_remove(specific_humidity, NULL) || surface_specific_humidity, surface_pressure, l2db.freezing_pressure(pressure[:cardinality(array_remove(temperature, NULL))] || surface_pressure, array_remove(temperature, NULL) || surface_air_temperature)) END FROM (
        SELECT
            pressure[first:] AS pressure,
            coalesce(released_temperature[first:], l2db_store.unpacked_from(first, packed_temperature, 0.01, 300.0, 2, false)) AS temperature,
            coalesce(released_specific_humidity[first:], l2db_store.unpacked_from(first, packed_specific_humidity, 0.0003, -11.0, 2, true)) AS specific_humidity
        FROM (SELECT greatest(width_bucket(300::real, pressure), 1) AS first OFFSET 0) AS top OFFSET 0
    ) AS profiles) AS freezing_level,
    (SELECT l2db.thickness(pressure, temperature, specific_humidity, 1000, 500) FROM (
        SELECT
            pressure[first:] AS pressure,
            coalesce(released_temperature[first:], l2db_store.unpacked_from(first, packed_temperature, 0.01, 300.0, 2, false)) AS temperature,
            coalesce(released_specific_humidity[first:], l2db_store.unpacked_from(first, packed_specific_humidity, 0.0003, -11.0, 2, true)) AS specific_humidity
        FROM (SELECT greatest(width_bucket(500::real, pressure), 1) AS first OFFSET 0) AS top OFFSET 0
    ) AS profiles) AS thickness_1000_500,
    (SELECT l2db.thickness(pressure, temperature, specific_humidity, 850, 500) FROM (
        SELECT
            pressure[first:] AS pressure,
            coalesce(released_temperature[first:], l2db_store.unpacked_from(first, packed_temperature, 0.01, 300.0, 2, false)) AS temperature,
            coalesce(released_specific_humidity[first:], l2db_store.unpacked_from(first, packed_specific_humidity, 0.0003, -11.0, 2, true)) AS specific_humidity
        FROM (SELECT greatest(width_bucket(500::real, pressure), 1) AS first OFFSET 0) AS top OFFSET 0
    ) AS profiles) AS thickness_850_500,
    (SELECT CASE WHEN surface_pressure > 850 THEN l2db.layer_water(pressure[:cardinality(array_remove(temperature, NULL))] || surface_pressure, array_remove(specific_humidity, NULL) || surface_specific_humidity, surface_pressure, 850) END FROM (
        SELECT
            pressure[first:] AS pressure,
            coalesce(released_temperature[first:], l2db_store.unpacked_from(first, packed_temperature, 0.01, 300.0, 2, false)) AS temperature,
            coalesce(released_specific_humidity[first:], l2db_store.unpacked_from(first, packed_specific_humidity, 0.0003, -11.0, 2, true)) AS specific_humidity
        FROM (SELECT greatest(width_bucket(850::real, pressure), 1) AS first OFFSET 0) AS top OFFSET 0
    ) AS profiles) AS layer_water_low,
    (SELECT CASE WHEN surface_pressure > 500 THEN l2db.layer_water(pressure[:cardinality(array_remove(temperature, NULL))] || surface_pressure, array_remove(specific_humidity, NULL) || surface_specific_humidity, least(surface_pressure, 850), 500) END FROM (
        SELECT
            pressure[first:] AS pressure,
            coalesce(released_temperature[first:], l2db_store.unpacked_from(first, packed_temperature, 0.01, 300.0, 2, false)) AS temperature,
            coalesce(released_specific_humidity[first:], l2db_store.unpacked_from(first, packed_specific_humidity, 0.0003, -11.0, 2, true)) AS specific_humidity
        FROM (SELECT greatest(width_bucket(500::real, pressure), 1) AS first OFFSET 0) AS top OFFSET 0
    ) AS profiles) AS layer_water_middle,
    (SELECT CASE WHEN surface_pressure > 200 THEN l2db.layer_water(pressure[:cardinality(array_remove(temperature, NULL))] || surface_pressure, array_remove(specific_humidity, NULL) || surface_specific_humidity, least(surface_pressure, 500), 200) END FROM (
        SELECT
            pressure[first:] AS pressure,
            coalesce(released_temperature[first:], l2db_store.unpacked_from(first, packed_temperature, 0.01, 300.0, 2, false)) AS temperature,
            coalesce(released_specific_humidity[first:], l2db_store.unpacked_from(first, packed_specific_humidity, 0.0003, -11.0, 2, true)) AS specific_humidity
        FROM (SELECT greatest(width_bucket(200::real, pressure), 1) AS first OFFSET 0) AS top OFFSET 0
    ) AS profiles) AS layer_water_high,
    avhrr_temperature_3b,
    avhrr_temperature_4,
    avhrr_temperature_5,
    avhrr_clear_temperature_3b,
    avhrr_clear_temperature_4,
    avhrr_clear_temperature_5,
    avhrr_deviation,
    avhrr_clear_deviation,
    avhrr_black_body_fraction,
    avhrr_top_deviation,
    avhrr_prior_skin_temperature,
    packed_brightness_temperature,
    packed_temperature,
    packed_specific_humidity,
    packed_temperature_error,
    packed_log_humidity_error,
    packed_geopotential_height,
    packed_surface_emissivity,
    packed_residual,
    packed_guess_indicators
FROM (
    SELECT
        platform,
        grid,
        time,
        scan_position,
        latitude,
        longitude,
        location,
        (ARRAY['good', 'degraded', 'rejected'])[quality + 1] AS quality,
        (ARRAY['optimal-estimation', 'regression', 'amsu-regression'])[method] AS method,
        (SELECT pressure FROM l2db.configurations AS c WHERE c.configuration = s.configuration) AS pressure,
        CASE WHEN packed_temperature IS NULL THEN temperature ELSE ARRAY(SELECT l2db_store.packed_value(packed_temperature, 0.01, 300.0, 2, false, byte) FROM (SELECT generate_series(0, length(packed_temperature) - 1, 2) AS byte) AS places LIMIT length(packed_temperature)) END AS temperature,
        CASE WHEN packed_temperature_error IS NULL THEN l2db_store.unpacked(temperature_error, 0.001, 0) ELSE ARRAY(SELECT l2db_store.packed_value(packed_temperature_error, 0.021, 0.286, 1, true, byte) FROM (SELECT generate_series(0, length(packed_temperature_error) - 1, 1) AS byte) AS places LIMIT length(packed_temperature_error)) END AS temperature_error,
        CASE WHEN packed_specific_humidity IS NULL THEN specific_humidity ELSE ARRAY(SELECT l2db_store.packed_value(packed_specific_humidity, 0.0003, -11.0, 2, true, byte) FROM (SELECT generate_series(0, length(packed_specific_humidity) - 1, 2) AS byte) AS places LIMIT length(packed_specific_humidity)) END AS specific_humidity,
        surface_pressure,
        skin_temperature,
        total_precipitable_water,
        total_ozone,
        cloud_fraction,
        cloud_top_pressure,
        CASE WHEN s.reasons = 0 THEN '{}' ELSE ARRAY(SELECT name FROM l2db.flag_definitions WHERE s.reasons >> bit & 1 = 1 AND kind <> 'flag' ORDER BY bit) END AS reasons,
        ARRAY(SELECT name FROM l2db.flag_definitions WHERE kind = 'flag' AND CASE WHEN bit < 64 THEN s.flags >> bit ELSE s.more_flag_bits >> bit - 64 END & 1 = 1 ORDER BY bit) AS flags,
        CASE WHEN packed_log_humidity_error IS NULL THEN l2db_store.unpacked(log_humidity_error, 0.001, 0) ELSE ARRAY(SELECT l2db_store.packed_value(packed_log_humidity_error, 0.021, -1.4, 1, true, byte) FROM (SELECT generate_series(0, length(packed_log_humidity_error) - 1, 1) AS byte) AS places LIMIT length(packed_log_humidity_error)) END AS log_humidity_error,
        CASE WHEN packed_geopotential_height IS NULL THEN l2db_store.unpacked(geopotential_height, 2, 40000) ELSE ARRAY(SELECT l2db_store.packed_value(packed_geopotential_height, 2.0, 40000.0, 2, false, byte) FROM (SELECT generate_series(0, length(packed_geopotential_height) - 1, 2) AS byte) AS places LIMIT length(packed_geopotential_height)) END AS geopotential_height,
        skin_temperature_error,
        surface_air_temperature,
        surface_specific_humidity,
        wind_speed,
        CASE WHEN packed_surface_emissivity IS NULL THEN l2db_store.unpacked(surface_emissivity, 0.001, 0) ELSE ARRAY(SELECT l2db_store.packed_value(packed_surface_emissivity, 0.001, 0.0, 2, false, byte) FROM (SELECT generate_series(0, length(packed_surface_emissivity) - 1, 2) AS byte) AS places LIMIT length(packed_surface_emissivity)) END AS surface_emissivity,
        cloud_liquid_water,
        cloud_top_temperature,
        (ARRAY['liquid', 'ice', 'mixed'])[cloud_phase] AS cloud_phase,
        cloudiness,
        tropopause_pressure,
        tropopause_temperature,
        (ARRAY['tropical', 'midlatitude-1', 'midlatitude-2', 'arctic-1', 'arctic-2'])[air_mass] AS air_mass,
        zenith_angle,
        azimuth_angle,
        solar_zenith_angle,
        solar_azimuth_angle,
        land_fraction,
        elevation,
        (ARRAY['new ice', 'dry land', 'dry snow', 'multi-year ice', 'sea', 'wet forest', 'wet land', 'wet snow', 'desert'])[surface_type] AS surface_type,
        surface_cost,
        sea_ice_fraction,
        scattering_index,
        rain_probability,
        nwcsaf_index,
        cirrus_index,
        imager_cloud_fraction,
        imager_top_temperature,
        imager_skin_temperature,
        inhomogeneity,
        instruments,
        CASE WHEN packed_brightness_temperature IS NULL THEN l2db_store.unpacked(brightness_temperature, 0.01, 300) ELSE ARRAY(SELECT l2db_store.packed_value(packed_brightness_temperature, 0.01, 300.0, 2, false, byte) FROM (SELECT generate_series(0, length(packed_brightness_temperature) - 1, 2) AS byte) AS places LIMIT length(packed_brightness_temperature)) END AS brightness_temperature,
        CASE WHEN packed_residual IS NULL THEN l2db_store.unpacked(residual, 0.01, 0) ELSE ARRAY(SELECT l2db_store.packed_value(packed_residual, 0.01, 0.0, 2, false, byte) FROM (SELECT generate_series(0, length(packed_residual) - 1, 2) AS byte) AS places LIMIT length(packed_residual)) END AS residual,
        cost,
        iterations,
        degrees_of_freedom,
        temperature_degrees_of_freedom,
        humidity_degrees_of_freedom,
        guess_flag,
        CASE WHEN packed_guess_indicators IS NULL THEN l2db_store.unpacked(guess_indicators, 0.01, 0) ELSE ARRAY(SELECT l2db_store.packed_value(packed_guess_indicators, 0.01, 0.0, 2, false, byte) FROM (SELECT generate_series(0, length(packed_guess_indicators) - 1, 2) AS byte) AS places LIMIT length(packed_guess_indicators)) END AS guess_indicators,
        error_diagonal,
        wavelet_positions,
        wavelet_coefficients,
        temperature_kernel,
        humidity_kernel,
        line_number,
        orbit,
        s.reasons AS reason_bits,
        s.flags AS flag_bits,
        configuration,
        revision,
        precipitation_rate,
        ice_water_path,
        good_to_pressure,
        coalesce(s.more_flag_bits, 0) AS more_flag_bits,
        avhrr_temperature_3b,
        avhrr_temperature_4,
        avhrr_temperature_5,
        avhrr_clear_temperature_3b,
        avhrr_clear_temperature_4,
        avhrr_clear_temperature_5,
        avhrr_deviation,
        avhrr_clear_deviation,
        avhrr_black_body_fraction,
        avhrr_top_deviation,
        avhrr_prior_skin_temperature,
        packed_brightness_temperature,
        packed_temperature,
        packed_specific_humidity,
        packed_temperature_error,
        packed_log_humidity_error,
        packed_geopotential_height,
        packed_surface_emissivity,
        packed_residual,
        packed_guess_indicators,
        temperature AS released_temperature,
        specific_humidity AS released_specific_humidity
    FROM l2db_store.sounding AS s
) AS s;

-- Whoever may read the public view may read this one, which shows no more.
DO $$
DECLARE
    reader text;
BEGIN
    FOR reader IN
        SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END FROM pg_class, aclexplode(relacl)
        WHERE pg_class.oid = 'l2db.soundings'::regclass AND privilege_type = 'SELECT'
    LOOP
        EXECUTE 'GRANT SELECT ON l2db.packed_soundings TO ' || reader;
    END LOOP;
END $$;

CREATE OR REPLACE VIEW l2db.soundings AS
SELECT
    platform,
    grid,
    time,
    scan_position,
    latitude,
    longitude,
    location,
    quality,
    method,
    pressure,
    temperature,
    temperature_error,
    specific_humidity,
    surface_pressure,
    skin_temperature,
    total_precipitable_water,
    total_ozone,
    cloud_fraction,
    cloud_top_pressure,
    reasons,
    flags,
    log_humidity_error,
    geopotential_height,
    skin_temperature_error,
    surface_air_temperature,
    surface_specific_humidity,
    wind_speed,
    surface_emissivity,
    cloud_liquid_water,
    cloud_top_temperature,
    cloud_phase,
    cloudiness,
    tropopause_pressure,
    tropopause_temperature,
    air_mass,
    zenith_angle,
    azimuth_angle,
    solar_zenith_angle,
    solar_azimuth_angle,
    land_fraction,
    elevation,
    surface_type,
    surface_cost,
    sea_ice_fraction,
    scattering_index,
    rain_probability,
    nwcsaf_index,
    cirrus_index,
    imager_cloud_fraction,
    imager_top_temperature,
    imager_skin_temperature,
    inhomogeneity,
    instruments,
    brightness_temperature,
    residual,
    cost,
    iterations,
    degrees_of_freedom,
    temperature_degrees_of_freedom,
    humidity_degrees_of_freedom,
    guess_flag,
    guess_indicators,
    error_diagonal,
    wavelet_positions,
    wavelet_coefficients,
    temperature_kernel,
    humidity_kernel,
    line_number,
    orbit,
    reason_bits,
    flag_bits,
    configuration,
    revision,
    precipitation_rate,
    ice_water_path,
    good_to_pressure,
    more_flag_bits,
    dew_point,
    relative_humidity,
    cape,
    cin,
    lifted_index,
    k_index,
    total_totals,
    freezing_level,
    thickness_1000_500,
    thickness_850_500,
    layer_water_low,
    layer_water_middle,
    layer_water_high,
    avhrr_temperature_3b,
    avhrr_temperature_4,
    avhrr_temperature_5,
    avhrr_clear_temperature_3b,
    avhrr_clear_temperature_4,
    avhrr_clear_temperature_5,
    avhrr_deviation,
    avhrr_clear_deviation,
    avhrr_black_body_fraction,
    avhrr_top_deviation,
    avhrr_prior_skin_temperature
FROM l2db.packed_soundings;

COMMENT ON COLUMN l2db.soundings.reasons IS 'Why it is degraded or rejected; see flag_definitions (names)';
COMMENT ON COLUMN l2db.soundings.flags IS 'Results of tests and steps; see flag_definitions (names)';
COMMENT ON COLUMN l2db.soundings.time IS 'Time of the observation (UTC)';
COMMENT ON COLUMN l2db.soundings.scan_position IS 'Place along the line (number, from 1)';
COMMENT ON COLUMN l2db.soundings.line_number IS 'Scan periods since 1970, the same at every station (count)';
COMMENT ON COLUMN l2db.soundings.orbit IS 'Orbit, as level 1 gave it (number)';
COMMENT ON COLUMN l2db.soundings.latitude IS 'Latitude (degrees north)';
COMMENT ON COLUMN l2db.soundings.longitude IS 'Longitude, from -180 to 180 (degrees east)';
COMMENT ON COLUMN l2db.soundings.zenith_angle IS 'Zenith angle of the satellite (degrees)';
COMMENT ON COLUMN l2db.soundings.azimuth_angle IS 'Azimuth of the satellite, clockwise from north (degrees)';
COMMENT ON COLUMN l2db.soundings.solar_zenith_angle IS 'Zenith angle of the sun (degrees)';
COMMENT ON COLUMN l2db.soundings.solar_azimuth_angle IS 'Azimuth of the sun, clockwise from north (degrees)';
COMMENT ON COLUMN l2db.soundings.elevation IS 'Mean elevation of the footprint (m)';
COMMENT ON COLUMN l2db.soundings.land_fraction IS 'Share of land in the footprint (0 to 1)';
COMMENT ON COLUMN l2db.soundings.surface_type IS 'Surface, where the microwave windows can tell it: new ice, dry land, dry snow, multi-year ice, sea, wet forest, wet land, wet snow, desert (name)';
COMMENT ON COLUMN l2db.soundings.surface_cost IS 'Misfit of that surface type (1)';
COMMENT ON COLUMN l2db.soundings.sea_ice_fraction IS 'Sea ice concentration, from 23.8, 31.4 and 50.3 GHz (0 to 1)';
COMMENT ON COLUMN l2db.soundings.scattering_index IS 'Predicted less observed 89 GHz: over open sea, and over land where 150 GHz is missing (K)';
COMMENT ON COLUMN l2db.soundings.rain_probability IS 'Crosby''s probability of rain, over open sea (0 to 1)';
COMMENT ON COLUMN l2db.soundings.nwcsaf_index IS 'NWC SAF scattering index (K)';
COMMENT ON COLUMN l2db.soundings.cirrus_index IS 'Predicted less observed 183 GHz, over open sea (K)';
COMMENT ON COLUMN l2db.soundings.imager_cloud_fraction IS 'Share of cloudy imager pixels in the footprint (0 to 1)';
COMMENT ON COLUMN l2db.soundings.imager_top_temperature IS 'Mean cloud-top temperature of the cloudy imager pixels (K)';
COMMENT ON COLUMN l2db.soundings.imager_skin_temperature IS 'Mean skin temperature of the clear imager pixels (K)';
COMMENT ON COLUMN l2db.soundings.inhomogeneity IS 'Relative spread of AVHRR radiances in the footprint (1)';
COMMENT ON COLUMN l2db.soundings.brightness_temperature IS 'Corrected and mapped: the channels of each of the instruments in turn (K)';
COMMENT ON COLUMN l2db.soundings.temperature IS 'Air temperature; NULL below ground (K)';
COMMENT ON COLUMN l2db.soundings.specific_humidity IS 'Water vapour in moist air (kg/kg)';
COMMENT ON COLUMN l2db.soundings.temperature_error IS 'Standard deviation of temperature (K)';
COMMENT ON COLUMN l2db.soundings.log_humidity_error IS 'Standard deviation of ln specific humidity (1)';
COMMENT ON COLUMN l2db.soundings.geopotential_height IS 'Height above sea level, to 2 m (m)';
COMMENT ON COLUMN l2db.soundings.surface_pressure IS 'Pressure at the elevation of the footprint (hPa)';
COMMENT ON COLUMN l2db.soundings.skin_temperature IS 'Temperature of the surface (K)';
COMMENT ON COLUMN l2db.soundings.skin_temperature_error IS 'Standard deviation of skin temperature (K)';
COMMENT ON COLUMN l2db.soundings.surface_air_temperature IS 'Air temperature at surface pressure (K)';
COMMENT ON COLUMN l2db.soundings.surface_specific_humidity IS 'Specific humidity at surface pressure (kg/kg)';
COMMENT ON COLUMN l2db.soundings.total_precipitable_water IS 'Water vapour in the column (kg/m²)';
COMMENT ON COLUMN l2db.soundings.total_ozone IS 'Ozone in the column, where a channel in its band was used (DU)';
COMMENT ON COLUMN l2db.soundings.cloud_liquid_water IS 'Cloud liquid in the column (kg/m²)';
COMMENT ON COLUMN l2db.soundings.precipitation_rate IS 'Rain and melted snow near the surface, over the footprint; no gauge or radar has checked it (mm/h)';
COMMENT ON COLUMN l2db.soundings.ice_water_path IS 'Snow and graupel in the column, over the footprint; no radar has checked it (kg/m²)';
COMMENT ON COLUMN l2db.soundings.good_to_pressure IS 'The stated error and the fit are good down to here; the surface pressure if they are good throughout (hPa)';
COMMENT ON COLUMN l2db.soundings.tropopause_pressure IS 'Tropopause, by the WMO''s lapse-rate definition (hPa)';
COMMENT ON COLUMN l2db.soundings.tropopause_temperature IS 'Temperature at the tropopause (K)';
COMMENT ON COLUMN l2db.soundings.wind_speed IS 'Wind at 10 m, over open water (m/s)';
COMMENT ON COLUMN l2db.soundings.surface_emissivity IS 'Emissivity of land or ice at 23.8, 50.3, 89 and 160 GHz, and 10 and 4 micrometres (0 to 1)';
COMMENT ON COLUMN l2db.soundings.air_mass IS 'Air mass, by the temperature from 400 to 100 hPa: tropical, midlatitude-1, midlatitude-2, arctic-1, arctic-2 (name)';
COMMENT ON COLUMN l2db.soundings.cloud_fraction IS 'Effective amount of grey cloud; NULL without infrared (0 to 1)';
COMMENT ON COLUMN l2db.soundings.cloud_top_pressure IS 'Pressure at the cloud top; NULL if clear (hPa)';
COMMENT ON COLUMN l2db.soundings.cloud_top_temperature IS 'Temperature at the cloud top; NULL if clear (K)';
COMMENT ON COLUMN l2db.soundings.cloud_phase IS 'Phase of the cloud: liquid, ice, mixed (name)';
COMMENT ON COLUMN l2db.soundings.cloudiness IS '1 clear, 2 nearly clear, 3 partly cloudy, 4 overcast (class)';
COMMENT ON COLUMN l2db.soundings.method IS 'How it was retrieved: optimal-estimation, regression, amsu-regression (name)';
COMMENT ON COLUMN l2db.soundings.residual IS 'Observed less calculated at the solution, in the order of brightness_temperature; NULL if unused (K)';
COMMENT ON COLUMN l2db.soundings.cost IS 'Cost of the solution, per channel used (1)';
COMMENT ON COLUMN l2db.soundings.iterations IS 'Evaluations of the forward model (count)';
COMMENT ON COLUMN l2db.soundings.guess_flag IS 'Verdict of the library search: 0 good, 4 and 5 warned, 6 and 7 rejected (code)';
COMMENT ON COLUMN l2db.soundings.guess_indicators IS 'Expected errors of the regression: skin, surface air and dew-point temperature, and ozone (K, K, K and %)';
COMMENT ON COLUMN l2db.soundings.degrees_of_freedom IS 'Degrees of freedom for signal, of the whole state (1)';
COMMENT ON COLUMN l2db.soundings.temperature_degrees_of_freedom IS 'Degrees of freedom for signal, of temperature (1)';
COMMENT ON COLUMN l2db.soundings.humidity_degrees_of_freedom IS 'Degrees of freedom for signal, of humidity (1)';
COMMENT ON COLUMN l2db.soundings.error_diagonal IS 'Diagonal of the inverse covariance: temperature, ln q from 300 hPa down, skin and surface pressure (1/unit²)';
COMMENT ON COLUMN l2db.soundings.wavelet_positions IS 'Places of the wavelet coefficients; see l2db.restore_error_matrix in Python (index)';
COMMENT ON COLUMN l2db.soundings.wavelet_coefficients IS 'Wavelet coefficients of the correlations of the inverse covariance (1)';
COMMENT ON COLUMN l2db.soundings.temperature_kernel IS 'Averaging kernel of temperature, by retrieved and true level (K/K)';
COMMENT ON COLUMN l2db.soundings.humidity_kernel IS 'Averaging kernel of ln q, by retrieved and true level (1)';
COMMENT ON COLUMN l2db.soundings.dew_point IS 'Dew point over liquid water (K)';
COMMENT ON COLUMN l2db.soundings.relative_humidity IS 'Vapour pressure over its value at saturation over liquid water (%)';
COMMENT ON COLUMN l2db.soundings.cape IS 'Convective available potential energy of the surface air (J/kg)';
COMMENT ON COLUMN l2db.soundings.cin IS 'Convective inhibition of the surface air: negative, or 0 if there is none or no CAPE (J/kg)';
COMMENT ON COLUMN l2db.soundings.lifted_index IS 'Temperature at 500 hPa less that of the surface air lifted there (K)';
COMMENT ON COLUMN l2db.soundings.k_index IS 'K index; NULL if 850 hPa is below ground (°C)';
COMMENT ON COLUMN l2db.soundings.total_totals IS 'Total-totals index; NULL if 850 hPa is below ground (K)';
COMMENT ON COLUMN l2db.soundings.freezing_level IS 'Lowest height above sea level at which the air cools through 0 °C; NULL if it is all below freezing (m)';
COMMENT ON COLUMN l2db.soundings.thickness_1000_500 IS 'Thickness from 1000 to 500 hPa; NULL if 1000 hPa is below ground (m)';
COMMENT ON COLUMN l2db.soundings.thickness_850_500 IS 'Thickness from 850 to 500 hPa; NULL if 850 hPa is below ground (m)';
COMMENT ON COLUMN l2db.soundings.layer_water_low IS 'Water vapour from the surface to 850 hPa, in the part of that layer that is above ground (kg/m²)';
COMMENT ON COLUMN l2db.soundings.layer_water_middle IS 'Water vapour from 850 to 500 hPa, in the part of that layer that is above ground (kg/m²)';
COMMENT ON COLUMN l2db.soundings.layer_water_high IS 'Water vapour from 500 to 200 hPa, in the part of that layer that is above ground (kg/m²)';
COMMENT ON COLUMN l2db.soundings.quality IS 'Summary of the reasons: good, degraded, rejected (name)';
COMMENT ON COLUMN l2db.soundings.platform IS 'Satellite, such as Metop-B (name)';
COMMENT ON COLUMN l2db.soundings.grid IS 'Instrument on whose FOVs the retrieval was made (name)';
COMMENT ON COLUMN l2db.soundings.instruments IS 'Whose channels the arrays hold, in order, separated by spaces (names)';
COMMENT ON COLUMN l2db.soundings.location IS 'Centre of the footprint (WGS 84 point, degrees)';
COMMENT ON COLUMN l2db.soundings.pressure IS 'Pressure of the levels (hPa)';
COMMENT ON COLUMN l2db.soundings.reason_bits IS 'The reasons, numbered as in flag_definitions (bits)';
COMMENT ON COLUMN l2db.soundings.flag_bits IS 'Flags 0 to 62, numbered as in flag_definitions (bits)';
COMMENT ON COLUMN l2db.soundings.more_flag_bits IS 'Flags from 64 on, each at its number less 64 (bits)';
COMMENT ON COLUMN l2db.soundings.configuration IS 'Key into l2db.configurations (digest)';
COMMENT ON COLUMN l2db.soundings.revision IS 'Rises whenever a sounding is written or upgraded (number)';
COMMENT ON COLUMN l2db.soundings.avhrr_temperature_3b IS 'Mean brightness temperature of AVHRR channel 3B in the footprint (K)';
COMMENT ON COLUMN l2db.soundings.avhrr_temperature_4 IS 'Mean brightness temperature of AVHRR channel 4 in the footprint (K)';
COMMENT ON COLUMN l2db.soundings.avhrr_temperature_5 IS 'Mean brightness temperature of AVHRR channel 5 in the footprint (K)';
COMMENT ON COLUMN l2db.soundings.avhrr_clear_temperature_3b IS 'Mean of AVHRR channel 3B over the clear pixels (K)';
COMMENT ON COLUMN l2db.soundings.avhrr_clear_temperature_4 IS 'Mean of AVHRR channel 4 over the clear pixels (K)';
COMMENT ON COLUMN l2db.soundings.avhrr_clear_temperature_5 IS 'Mean of AVHRR channel 5 over the clear pixels (K)';
COMMENT ON COLUMN l2db.soundings.avhrr_deviation IS 'Standard deviation of AVHRR channel 4 in the footprint (K)';
COMMENT ON COLUMN l2db.soundings.avhrr_clear_deviation IS 'Standard deviation of AVHRR channel 4 over the clear pixels (K)';
COMMENT ON COLUMN l2db.soundings.avhrr_black_body_fraction IS 'Share of AVHRR pixels with opaque cloud (0 to 1)';
COMMENT ON COLUMN l2db.soundings.avhrr_top_deviation IS 'Standard deviation of the top temperature of that opaque cloud (K)';
COMMENT ON COLUMN l2db.soundings.avhrr_prior_skin_temperature IS 'Skin temperature that the AVHRR thresholds were made for (K)';

CREATE OR REPLACE VIEW l2db.sounding_levels AS
SELECT
    s.platform,
    s.grid,
    s.time,
    s.scan_position,
    s.latitude,
    s.longitude,
    s.location,
    s.quality,
    s.method,
    level.pressure,
    level.temperature,
    level.temperature_error,
    level.specific_humidity,
    s.surface_pressure,
    s.skin_temperature,
    s.total_precipitable_water,
    s.total_ozone,
    s.cloud_fraction,
    s.cloud_top_pressure,
    level.number::smallint AS level,
    level.log_humidity_error,
    level.geopotential_height,
    s.reasons,
    s.flags,
    level.temperature IS NOT NULL AND (level.pressure > s.good_to_pressure) IS NOT TRUE AS good_level,
    l2db.dew_point(level.pressure, level.specific_humidity) AS dew_point,
    l2db.relative_humidity(level.pressure, level.temperature, level.specific_humidity) AS relative_humidity
FROM l2db.soundings AS s,
LATERAL unnest(
    s.pressure,
    s.temperature,
    s.temperature_error,
    s.specific_humidity,
    s.log_humidity_error,
    s.geopotential_height
) WITH ORDINALITY AS level (
    pressure,
    temperature,
    temperature_error,
    specific_humidity,
    log_humidity_error,
    geopotential_height,
    number
);

COMMENT ON COLUMN l2db.sounding_levels.reasons IS 'Why it is degraded or rejected; see flag_definitions (names)';
COMMENT ON COLUMN l2db.sounding_levels.flags IS 'Results of tests and steps; see flag_definitions (names)';
COMMENT ON COLUMN l2db.sounding_levels.time IS 'Time of the observation (UTC)';
COMMENT ON COLUMN l2db.sounding_levels.scan_position IS 'Place along the line (number, from 1)';
COMMENT ON COLUMN l2db.sounding_levels.latitude IS 'Latitude (degrees north)';
COMMENT ON COLUMN l2db.sounding_levels.longitude IS 'Longitude, from -180 to 180 (degrees east)';
COMMENT ON COLUMN l2db.sounding_levels.temperature IS 'Air temperature; NULL below ground (K)';
COMMENT ON COLUMN l2db.sounding_levels.specific_humidity IS 'Water vapour in moist air (kg/kg)';
COMMENT ON COLUMN l2db.sounding_levels.temperature_error IS 'Standard deviation of temperature (K)';
COMMENT ON COLUMN l2db.sounding_levels.log_humidity_error IS 'Standard deviation of ln specific humidity (1)';
COMMENT ON COLUMN l2db.sounding_levels.geopotential_height IS 'Height above sea level, to 2 m (m)';
COMMENT ON COLUMN l2db.sounding_levels.surface_pressure IS 'Pressure at the elevation of the footprint (hPa)';
COMMENT ON COLUMN l2db.sounding_levels.skin_temperature IS 'Temperature of the surface (K)';
COMMENT ON COLUMN l2db.sounding_levels.total_precipitable_water IS 'Water vapour in the column (kg/m²)';
COMMENT ON COLUMN l2db.sounding_levels.total_ozone IS 'Ozone in the column, where a channel in its band was used (DU)';
COMMENT ON COLUMN l2db.sounding_levels.cloud_fraction IS 'Effective amount of grey cloud; NULL without infrared (0 to 1)';
COMMENT ON COLUMN l2db.sounding_levels.cloud_top_pressure IS 'Pressure at the cloud top; NULL if clear (hPa)';
COMMENT ON COLUMN l2db.sounding_levels.method IS 'How it was retrieved: optimal-estimation, regression, amsu-regression (name)';
COMMENT ON COLUMN l2db.sounding_levels.dew_point IS 'Dew point over liquid water (K)';
COMMENT ON COLUMN l2db.sounding_levels.relative_humidity IS 'Vapour pressure over its value at saturation over liquid water (%)';
COMMENT ON COLUMN l2db.sounding_levels.quality IS 'Summary of the reasons: good, degraded, rejected (name)';
COMMENT ON COLUMN l2db.sounding_levels.platform IS 'Satellite, such as Metop-B (name)';
COMMENT ON COLUMN l2db.sounding_levels.grid IS 'Instrument on whose FOVs the retrieval was made (name)';
COMMENT ON COLUMN l2db.sounding_levels.location IS 'Centre of the footprint (WGS 84 point, degrees)';
COMMENT ON COLUMN l2db.sounding_levels.pressure IS 'Pressure of the levels (hPa)';
COMMENT ON COLUMN l2db.sounding_levels.level IS 'Place in the profile, from the top (number, from 1)';
COMMENT ON COLUMN l2db.sounding_levels.good_level IS 'Whether the level has values and is not below good_to_pressure, if the sounding has one (true or false)';

-- The columns of the packed view have the comments of their namesakes.
DO $$
DECLARE
    each record;
BEGIN
    FOR each IN
        SELECT packed.attname, col_description(whole.attrelid, whole.attnum) AS comment
        FROM pg_attribute AS packed LEFT JOIN pg_attribute AS whole
            ON whole.attrelid = 'l2db.soundings'::regclass AND whole.attname = packed.attname
        WHERE packed.attrelid = 'l2db.packed_soundings'::regclass
    LOOP
        EXECUTE format('COMMENT ON COLUMN l2db.packed_soundings.%I IS %L', each.attname,
            coalesce(each.comment, 'An array as it is stored (bytes)'));
    END LOOP;
END $$;
COMMENT ON VIEW l2db.packed_soundings IS 'For l2db itself, and it may change: soundings, with their arrays as stored.';
