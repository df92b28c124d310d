-- These bodies are text, so their * is expanded at each call, and takes in any column that l2db.soundings gains.

CREATE OR REPLACE FUNCTION l2db.nearest_sounding(
    at_latitude float8, at_longitude float8, at_time timestamptz, radius_km float8 DEFAULT 300,
    within interval DEFAULT '3 hours', platforms text[] DEFAULT NULL, only_grid text DEFAULT NULL,
    qualities text[] DEFAULT '{good, degraded}'
) RETURNS SETOF l2db.soundings LANGUAGE sql STABLE AS $$
    SELECT * FROM l2db.soundings
    WHERE quality = ANY(qualities) AND time BETWEEN at_time - within AND at_time + within
        AND coalesce(platform = ANY(platforms), true) AND coalesce(grid = only_grid, true)
        AND l2db.is_near(location, at_latitude, at_longitude, radius_km)
    ORDER BY l2db.distance_km(location, at_latitude, at_longitude), abs(extract(epoch FROM time - at_time)), platform
    LIMIT 1;
$$;

CREATE OR REPLACE FUNCTION l2db.station_series(
    at_latitude float8, at_longitude float8, radius_km float8 DEFAULT 100, since timestamptz DEFAULT '-infinity',
    until timestamptz DEFAULT 'infinity', platforms text[] DEFAULT NULL, only_grid text DEFAULT NULL,
    qualities text[] DEFAULT '{good, degraded}'
) RETURNS SETOF l2db.soundings LANGUAGE sql STABLE AS $$
    SELECT s.* FROM l2db.soundings AS s JOIN (
        SELECT DISTINCT ON (platform, overpass) platform, grid, time, scan_position
        FROM (
            SELECT *, count(*) FILTER (WHERE pause > interval '30 minutes')
                OVER (PARTITION BY platform ORDER BY time) AS overpass
            FROM (
                SELECT platform, grid, time, scan_position,
                    l2db.distance_km(location, at_latitude, at_longitude) AS distance,
                    time - lag(time) OVER (PARTITION BY platform ORDER BY time) AS pause
                FROM l2db.soundings
                WHERE quality = ANY(qualities) AND time >= since AND time < until
                    AND coalesce(platform = ANY(platforms), true) AND coalesce(grid = only_grid, true)
                    AND l2db.is_near(location, at_latitude, at_longitude, radius_km)
            ) AS near
        ) AS numbered
        ORDER BY platform, overpass, distance
    ) AS closest USING (platform, grid, time, scan_position)
    ORDER BY time;
$$;

-- Points whose bounding box in space is that of a box on the globe: its corners, and where it crosses the equator or
-- a multiple of 90 degrees of longitude. The margin is for rounding.
CREATE FUNCTION l2db_store.box_extremes(west float8, south float8, width float8, north float8) RETURNS geography
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
BEGIN ATOMIC
    SELECT ST_Collect(l2db.place(latitude, longitude)::geometry)::geography
    FROM unnest(ARRAY[greatest(south - 0.001, -90), least(north + 0.001, 90), least(greatest(south, 0), north)]) AS latitude,
        unnest(ARRAY[west - 0.001, west + width + 0.001] || ARRAY(
            SELECT west + l2db_store.eastward(west, meridian) FROM generate_series(0, 270, 90) AS meridian
            WHERE l2db_store.eastward(west, meridian) <= width
        )) AS longitude;
END;

-- The index serves the &&. The planner reckons ST_DWithin so costly that it would start parallel workers for a small box.
CREATE OR REPLACE FUNCTION l2db.in_box(location geography, west float8, south float8, east float8, north float8)
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_Y(location::geometry) BETWEEN south AND north
    AND l2db_store.eastward(west, ST_X(location::geometry)) <= l2db_store.box_width(west, east)
    AND location && l2db_store.box_extremes(west, south, l2db_store.box_width(west, east), north);
DROP FUNCTION l2db_store.box_radius;
