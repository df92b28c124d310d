-- Bodies are standard SQL, so names are bound now and the planner can inline them and use the indexes.

CREATE FUNCTION l2db.place(latitude float8, longitude float8) RETURNS geography
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_Point(longitude - 360 * round(longitude / 360), latitude)::geography(Point, 4326);
COMMENT ON FUNCTION l2db.place IS 'A point, from degrees.';

-- Degrees east from one meridian to another.
CREATE FUNCTION l2db_store.eastward(west float8, east float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN east - west - 360 * floor((east - west) / 360);

CREATE FUNCTION l2db_store.box_width(west float8, east float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN east - west >= 360 THEN 360 ELSE l2db_store.eastward(west, east) END;

-- Metres from a box's centre that hold it all. Up to half the globe wide, the farthest point is a corner.
CREATE FUNCTION l2db_store.box_radius(south float8, north float8, width float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN width > 180 THEN 2.1e7 ELSE 100 + greatest(
    ST_Distance(l2db.place((south + north) / 2, 0), l2db.place(south, width / 2), false),
    ST_Distance(l2db.place((south + north) / 2, 0), l2db.place(north, width / 2), false)) END;

CREATE FUNCTION l2db.in_box(location geography, west float8, south float8, east float8, north float8) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_Y(location::geometry) BETWEEN south AND north
    AND l2db_store.eastward(west, ST_X(location::geometry)) <= l2db_store.box_width(west, east)
    AND ST_DWithin(location, l2db.place((south + north) / 2, west + l2db_store.box_width(west, east) / 2),
        l2db_store.box_radius(south, north, l2db_store.box_width(west, east)), false);
COMMENT ON FUNCTION l2db.in_box IS
    'Whether a location is in a box whose edges are meridians and parallels. West beyond east crosses 180 degrees.';

CREATE FUNCTION l2db.is_near(location geography, latitude float8, longitude float8, radius_km float8) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_DWithin(location, l2db.place(latitude, longitude), 1000 * radius_km, false);
COMMENT ON FUNCTION l2db.is_near IS 'Whether a location is within a great-circle distance of a point.';

CREATE FUNCTION l2db.distance_km(location geography, latitude float8, longitude float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_Distance(location, l2db.place(latitude, longitude), false) / 1000;
COMMENT ON FUNCTION l2db.distance_km IS 'Great-circle distance from a location to a point.';

-- The area inside a ring, on the map from 180 W to 180 E. A ring that goes round the globe holds the nearer pole.
CREATE FUNCTION l2db_store.inside(ring geometry) RETURNS geometry
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
BEGIN ATOMIC
    WITH steps AS (
        SELECT path[1] AS number, ST_X(geom) AS x, ST_Y(geom) AS y,
            coalesce(ST_X(geom) - lag(ST_X(geom)) OVER (ORDER BY path[1]), 0) AS step
        FROM ST_DumpPoints(ring)
    ), unwrapped AS (
        SELECT number, y, x - 360 * sum(CASE WHEN abs(step) > 180 AND abs(step) < 360 THEN sign(step) ELSE 0 END)
            OVER (ORDER BY number) AS x
        FROM steps
    ), outline AS (
        SELECT ST_MakeLine(ST_Point(x, y) ORDER BY number) AS line, CASE WHEN avg(y) < 0 THEN -90 ELSE 90 END AS pole
        FROM unwrapped
    ), area AS (
        SELECT ST_CollectionExtract(ST_MakeValid(ST_MakePolygon(CASE WHEN ST_IsClosed(line) THEN line
            ELSE ST_MakeLine(ARRAY[line, ST_Point(ST_X(ST_EndPoint(line)), pole),
                ST_Point(ST_X(ST_StartPoint(line)), pole), ST_StartPoint(line)]) END)), 3) AS shape
        FROM outline
    )
    SELECT ST_Union(ST_CollectionExtract(
        ST_Intersection(ST_Translate(shape, 360 * turn, 0), ST_MakeEnvelope(-180, -90, 180, 90)), 3))
    FROM area, generate_series(-2, 2) AS turn;
END;

CREATE FUNCTION l2db.region(description text) RETURNS geometry
LANGUAGE plpgsql IMMUTABLE STRICT SET search_path FROM CURRENT AS $$
DECLARE
    given geometry;
BEGIN
    IF description ~ '^\s*\{' THEN
        -- PostGIS would read null or text as 0.
        IF jsonb_path_exists(description::jsonb,
            'strict $.**.coordinates.** ? (@.type() != "number" && @.type() != "array")', silent => true) THEN
            RAISE invalid_parameter_value USING MESSAGE = 'the region has a coordinate that is not a number';
        END IF;
        SELECT ST_Collect(ST_SetSRID(ST_GeomFromGeoJSON(shape), 0)) INTO given
        FROM jsonb_path_query(description::jsonb, 'strict $.** ? (@.type == "Polygon" || @.type == "MultiPolygon")',
            silent => true) AS shape;
    ELSE
        given := ST_SetSRID(ST_GeomFromEWKT(description), 0);
    END IF;
    given := ST_CollectionExtract(ST_Force2D(given), 3);
    IF given IS NULL OR ST_IsEmpty(given) THEN
        RAISE invalid_parameter_value USING MESSAGE = 'the region holds no polygon';
    ELSIF ST_YMin(given) < -90 OR ST_YMax(given) > 90 OR ST_XMin(given) < -360 OR ST_XMax(given) > 360 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a region''s points are longitude, then latitude, in degrees';
    END IF;
    RETURN (
        SELECT ST_SetSRID(ST_Union(ST_Difference(l2db_store.inside(ST_ExteriorRing(geom)), coalesce(
            (SELECT ST_Union(l2db_store.inside(ST_InteriorRingN(geom, hole)))
            FROM generate_series(1, ST_NumInteriorRings(geom)) AS hole), 'POLYGON EMPTY'))), 4326)
        FROM ST_Dump(given)
    );
END $$;
COMMENT ON FUNCTION l2db.region IS
    'The area of GeoJSON or WKT polygons. Edges are straight in longitude and latitude, and go the short way round.';

CREATE FUNCTION l2db.in_region(location geography, region geometry) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN l2db.in_box(location, ST_XMin(region), ST_YMin(region), ST_XMax(region), ST_YMax(region))
    AND ST_Intersects(region, location::geometry);
COMMENT ON FUNCTION l2db.in_region IS 'Whether a location is in an area from l2db.region.';

CREATE FUNCTION l2db.is_kept(scan_position int, line_number bigint, every_fov int, every_line int) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (scan_position - 1) % every_fov = 0 AND line_number % every_line = 0;
COMMENT ON FUNCTION l2db.is_kept IS 'Thinning: whether a sounding is one of every Nth FOV on every Mth line.';

CREATE FUNCTION l2db.at_pressure(pressure real[], profile real[], wanted float8, logarithmic boolean DEFAULT false)
RETURNS real LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
BEGIN ATOMIC
    SELECT CASE WHEN share = 0 THEN above WHEN logarithmic THEN above * power(below / above, share)
        ELSE above + share * (below - above) END
    FROM width_bucket(wanted::real, pressure) AS level,
        LATERAL (SELECT profile[level] AS above, profile[level + 1] AS below,
            CASE WHEN pressure[level] = wanted::real THEN 0
                WHEN level > 0 THEN ln(wanted / pressure[level]) / ln(pressure[level + 1] / pressure[level]) END AS share
        ) AS around;
END;
COMMENT ON FUNCTION l2db.at_pressure IS
    'A profile at a pressure (hPa), linear in ln p; its logarithm is, if asked, as suits humidity. NULL past its ends.';

CREATE FUNCTION l2db.nearest_sounding(
    at_latitude float8, at_longitude float8, at_time timestamptz, radius_km float8 DEFAULT 300,
    within interval DEFAULT '3 hours', platforms text[] DEFAULT NULL, only_grid text DEFAULT NULL,
    qualities text[] DEFAULT '{good, degraded}'
) RETURNS SETOF l2db.soundings LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT * FROM l2db.soundings
    WHERE quality = ANY(qualities) AND time BETWEEN at_time - within AND at_time + within
        AND coalesce(platform = ANY(platforms), true) AND coalesce(grid = only_grid, true)
        AND l2db.is_near(location, at_latitude, at_longitude, radius_km)
    ORDER BY l2db.distance_km(location, at_latitude, at_longitude), abs(extract(epoch FROM time - at_time)), platform
    LIMIT 1;
END;
COMMENT ON FUNCTION l2db.nearest_sounding IS 'The closest usable sounding to a point, of those near enough in time.';

CREATE FUNCTION l2db.station_series(
    at_latitude float8, at_longitude float8, radius_km float8 DEFAULT 100, since timestamptz DEFAULT '-infinity',
    until timestamptz DEFAULT 'infinity', platforms text[] DEFAULT NULL, only_grid text DEFAULT NULL,
    qualities text[] DEFAULT '{good, degraded}'
) RETURNS SETOF l2db.soundings LANGUAGE sql STABLE
BEGIN ATOMIC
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
END;
COMMENT ON FUNCTION l2db.station_series IS 'The closest usable sounding of each overpass of a point, in time order.';
