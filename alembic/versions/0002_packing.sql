-- The arrays of a sounding, as l2db.retrieval.packing makes them. Stored rows keep theirs in the earlier columns.
ALTER TABLE l2db_store.sounding
    ADD packed_temperature BYTEA,
    ADD packed_specific_humidity BYTEA,
    ADD packed_temperature_error BYTEA,
    ADD packed_log_humidity_error BYTEA,
    ADD packed_geopotential_height BYTEA,
    ADD packed_surface_emissivity BYTEA,
    ADD packed_brightness_temperature BYTEA,
    ADD packed_residual BYTEA,
    ADD packed_guess_indicators BYTEA;

-- The value that begins at a byte, counted from 0. It is not STRICT, so that the planner inlines it.
CREATE FUNCTION l2db_store.packed_value(packed bytea, step float8, origin float8, size int, relative boolean, byte int)
RETURNS real LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN size = 1 AND relative THEN round(1000 * exp(origin + step * (nullif(get_byte(packed, byte), 0) - 128))) / 1000
    WHEN size = 1 THEN round(1000 * (origin + step * (nullif(get_byte(packed, byte), 0) - 128))) / 1000
    WHEN relative THEN exp(origin + step * (nullif(256 * get_byte(packed, byte) + get_byte(packed, byte + 1), 0) - 32768))
    ELSE origin + step * (nullif(256 * get_byte(packed, byte) + get_byte(packed, byte + 1), 0) - 32768)
END;

-- The levels of a packed profile from one on. For whole profiles, the view's own subqueries are quicker.
CREATE FUNCTION l2db_store.unpacked_from(
    first int, packed bytea, step float8, origin float8, size int, relative boolean
) RETURNS real[] LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    profile real[] := '{}';
BEGIN
    FOR byte IN size * (first - 1) .. length(packed) - 1 BY size LOOP
        profile := array_append(profile, l2db_store.packed_value(packed, step, origin, size, relative, byte));
    END LOOP;
    RETURN profile;
END $$;

-- l2db.at_pressure of a packed profile.
CREATE FUNCTION l2db.packed_at_pressure(
    pressure real[], packed bytea, step float8, origin float8, size int, relative boolean, wanted float8,
    logarithmic boolean
) RETURNS real LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    level int := width_bucket(wanted::real, pressure);
    above real;
    below real;
    share float8;
BEGIN
    IF pressure[level] = wanted::real THEN
        RETURN l2db_store.packed_value(packed, step, origin, size, relative, size * (level - 1));
    ELSIF level = 0 OR level = cardinality(pressure) THEN
        RETURN NULL;
    END IF;
    above := l2db_store.packed_value(packed, step, origin, size, relative, size * (level - 1));
    below := l2db_store.packed_value(packed, step, origin, size, relative, size * level);
    share := ln(wanted / pressure[level]) / ln(pressure[level + 1] / pressure[level]);
    RETURN CASE WHEN logarithmic THEN above * power(below / above, share) ELSE above + share * (below - above) END;
END $$;

-- The subqueries convert the numeric arguments once, and not for each element.
CREATE OR REPLACE FUNCTION l2db_store.unpacked(packed smallint[], step numeric, origin numeric) RETURNS real[]
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN ARRAY(SELECT ((SELECT origin::float8) + (SELECT step::float8) * unnest(array_replace(packed, '-32768', NULL)))::real);

-- The views call PL/pgSQL, which finds its helpers by name with the reader's own rights. This opens no table.
GRANT USAGE ON SCHEMA l2db_store TO PUBLIC;
