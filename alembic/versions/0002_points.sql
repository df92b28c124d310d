-- QGIS and GDAL filter a layer with a planar box. On a geography, its edges become great circles, and rows are lost.

-- ONLY, so that no stored day is read. Later days are made with it, and l2db.database.planar_index adds it to the others.
CREATE INDEX ix_sounding_geometry ON ONLY l2db_store.sounding USING gist ((location::geometry(Point, 4326)));

CREATE VIEW l2db.sounding_points AS
SELECT
    -- GDAL takes a column of this name for the feature id, and QGIS offers the first.
    hashtextextended(platform || ' ' || grid || ' ' || scan_position, (extract(epoch FROM time) * 1000000)::bigint)
        & 9223372036854775807 AS ogc_fid,
    location::geometry(Point, 4326) AS geometry,
    platform,
    grid,
    time,
    scan_position,
    latitude,
    longitude,
    quality,
    good_to_pressure,
    surface_type,
    surface_pressure,
    skin_temperature,
    surface_air_temperature,
    total_precipitable_water,
    cloud_liquid_water,
    precipitation_rate,
    ice_water_path,
    cloud_fraction,
    cloud_top_pressure,
    tropopause_pressure,
    total_ozone,
    zenith_angle,
    array_to_string(reasons, ' ') AS reasons,
    CASE WHEN packed_temperature IS NULL THEN l2db.at_pressure(pressure, temperature, 850)
        ELSE l2db.packed_at_pressure(pressure, packed_temperature, 0.01, 300, 2, false, 850, false)
    END AS temperature_850,
    CASE WHEN packed_temperature IS NULL THEN l2db.at_pressure(pressure, temperature, 700)
        ELSE l2db.packed_at_pressure(pressure, packed_temperature, 0.01, 300, 2, false, 700, false)
    END AS temperature_700,
    CASE WHEN packed_temperature IS NULL THEN l2db.at_pressure(pressure, temperature, 500)
        ELSE l2db.packed_at_pressure(pressure, packed_temperature, 0.01, 300, 2, false, 500, false)
    END AS temperature_500,
    CASE WHEN packed_temperature IS NULL THEN l2db.at_pressure(pressure, temperature, 250)
        ELSE l2db.packed_at_pressure(pressure, packed_temperature, 0.01, 300, 2, false, 250, false)
    END AS temperature_250,
    CASE WHEN packed_specific_humidity IS NULL THEN l2db.at_pressure(pressure, specific_humidity, 850, true)
        ELSE l2db.packed_at_pressure(pressure, packed_specific_humidity, 0.0003, -11, 2, true, 850, true)
    END AS specific_humidity_850,
    CASE WHEN packed_specific_humidity IS NULL THEN l2db.at_pressure(pressure, specific_humidity, 700, true)
        ELSE l2db.packed_at_pressure(pressure, packed_specific_humidity, 0.0003, -11, 2, true, 700, true)
    END AS specific_humidity_700,
    CASE WHEN packed_specific_humidity IS NULL THEN l2db.at_pressure(pressure, specific_humidity, 500, true)
        ELSE l2db.packed_at_pressure(pressure, packed_specific_humidity, 0.0003, -11, 2, true, 500, true)
    END AS specific_humidity_500
FROM l2db.packed_soundings;

COMMENT ON VIEW l2db.sounding_points IS 'For QGIS and GDAL: one row for each sounding, with a planar point and no arrays.';
COMMENT ON COLUMN l2db.sounding_points.ogc_fid IS 'Feature id: a hash of platform, grid, time and scan position (63 bits)';
COMMENT ON COLUMN l2db.sounding_points.geometry IS 'Centre of the footprint (planar WGS 84 point, degrees)';
COMMENT ON COLUMN l2db.sounding_points.reasons IS 'Why it is degraded or rejected, separated by spaces (names)';
COMMENT ON COLUMN l2db.sounding_points.temperature_850 IS 'Air temperature at 850 hPa; NULL below ground (K)';
COMMENT ON COLUMN l2db.sounding_points.temperature_700 IS 'Air temperature at 700 hPa; NULL below ground (K)';
COMMENT ON COLUMN l2db.sounding_points.temperature_500 IS 'Air temperature at 500 hPa; NULL below ground (K)';
COMMENT ON COLUMN l2db.sounding_points.temperature_250 IS 'Air temperature at 250 hPa; NULL below ground (K)';
COMMENT ON COLUMN l2db.sounding_points.specific_humidity_850 IS 'Specific humidity at 850 hPa; NULL below ground (kg/kg)';
COMMENT ON COLUMN l2db.sounding_points.specific_humidity_700 IS 'Specific humidity at 700 hPa; NULL below ground (kg/kg)';
COMMENT ON COLUMN l2db.sounding_points.specific_humidity_500 IS 'Specific humidity at 500 hPa; NULL below ground (kg/kg)';

-- The other columns have the comments of their namesakes.
DO $$
DECLARE
    shared record;
BEGIN
    FOR shared IN
        SELECT attname, col_description(whole.attrelid, whole.attnum) AS comment
        FROM pg_attribute AS whole JOIN pg_attribute AS point USING (attname)
        WHERE whole.attrelid = 'l2db.soundings'::regclass AND point.attrelid = 'l2db.sounding_points'::regclass
            AND col_description(point.attrelid, point.attnum) IS NULL
    LOOP
        EXECUTE format('COMMENT ON COLUMN l2db.sounding_points.%I IS %L', shared.attname, shared.comment);
    END LOOP;
END $$;
