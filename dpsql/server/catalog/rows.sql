-- The catalog's rows. Tables whose names start with _ come from facts.py, or are made here.
-- One role, 10, owns everything. It is the client's own, and may only read.

CREATE TABLE _type_traits AS FROM (VALUES
    ('B', 1, ['bool']), ('Z', 1, ['char']), ('S', 64, ['name']), ('S', -1, ['text', 'varchar', 'bpchar']),
    ('N', 2, ['int2']), ('N', 4, ['int4', 'float4', 'oid', 'regclass', 'regtype', 'regproc']),
    ('N', 8, ['int8', 'float8', 'money']), ('N', -1, ['numeric']),
    ('D', 4, ['date']), ('D', 8, ['time', 'timestamp', 'timestamptz']), ('D', 12, ['timetz']), ('T', 16, ['interval']),
    ('U', 16, ['uuid']), ('V', -1, ['bit', 'varbit']), ('I', -1, ['inet', 'cidr']), ('P', -1, ['record'])
) traits(_category, _length, _names);

CREATE TABLE _types AS
SELECT _oid, _name, _shown, _array, 0::uint32 AS _element, _delimiter, coalesce(_category, 'U') AS _category,
    coalesce(_length, -1) AS _length, _name IN ('text', 'varchar', 'bpchar') AS _is_text
FROM _base_types LEFT JOIN (SELECT _category, _length, unnest(_names) AS _name FROM _type_traits) USING (_name)
UNION ALL
SELECT _array, '_' || _name, _shown || '[]', 0, _oid, _delimiter, 'A', -1, _name IN ('text', 'varchar', 'bpchar')
FROM _base_types WHERE _array <> 0;

CREATE VIEW _searched AS
SELECT _name, min(_rank) AS _rank FROM _search_path JOIN _schemas USING (_name) GROUP BY _name;

CREATE VIEW _paths AS
SELECT r._oid, r._name, s._name AS _schema, s._name IN ('pg_catalog', 'information_schema') AS _is_system,
    coalesce(_rank = min(_rank) OVER (PARTITION BY r._name), false) AS _is_visible
FROM _relations r JOIN _schemas s ON s._oid = r._schema LEFT JOIN _searched ON _searched._name = s._name;

CREATE VIEW pg_settings AS
SELECT _name AS name, _value AS setting, NULL::text AS unit, NULL::text AS category, NULL::text AS short_desc,
    NULL::text AS extra_desc, 'user' AS context, 'string' AS vartype, 'session' AS source, NULL::text AS min_val,
    NULL::text AS max_val, NULL::text[] AS enumvals, NULL::text AS boot_val, NULL::text AS reset_val,
    NULL::text AS sourcefile, NULL::int4 AS sourceline, false AS pending_restart
FROM _settings;

INSERT INTO pg_namespace SELECT _oid, _name, 10, NULL FROM _schemas;

INSERT INTO pg_am VALUES (2, 'heap', 'heap_tableam_handler', 't');

INSERT INTO pg_tablespace VALUES (1663, 'pg_default', 10, NULL, NULL);

INSERT INTO pg_collation BY NAME
SELECT 100 AS oid, 'default' AS collname, 11 AS collnamespace, 10 AS collowner, 'd' AS collprovider,
    true AS collisdeterministic, -1 AS collencoding;

INSERT INTO pg_database BY NAME
SELECT 5 AS oid, _database AS datname, 10 AS datdba, 6 AS encoding, 'c' AS datlocprovider, false AS datistemplate,
    true AS datallowconn, -1 AS datconnlimit, 0 AS datfrozenxid, 0 AS datminmxid, 1663 AS dattablespace,
    'C' AS datcollate, 'C' AS datctype
FROM _login;

INSERT INTO pg_roles BY NAME
SELECT 10 AS oid, _role AS rolname, false AS rolsuper, true AS rolinherit, false AS rolcreaterole,
    false AS rolcreatedb, true AS rolcanlogin, false AS rolreplication, -1 AS rolconnlimit, false AS rolbypassrls
FROM _login;

INSERT INTO pg_user SELECT _role, 10, false, false, false, false, NULL, NULL, NULL FROM _login;

-- reltuples is -1, which says that the number of rows is not known.
INSERT INTO pg_class BY NAME
SELECT _oid AS oid, _name AS relname, _schema AS relnamespace, 0 AS reltype, 0 AS reloftype, 10 AS relowner,
    2 AS relam, 0 AS relfilenode, 0 AS reltablespace, 0 AS relpages, -1 AS reltuples, 0 AS relallvisible,
    0 AS reltoastrelid, false AS relhasindex, false AS relisshared, 'p' AS relpersistence, 'r' AS relkind,
    _width AS relnatts, 0 AS relchecks, false AS relhasrules, false AS relhastriggers, false AS relhassubclass,
    false AS relrowsecurity, false AS relforcerowsecurity, true AS relispopulated, 'd' AS relreplident,
    false AS relispartition, 0 AS relrewrite, 0 AS relfrozenxid, 0 AS relminmxid
FROM _relations;

INSERT INTO pg_description SELECT _oid, 1259, 0, _comment FROM _relations WHERE _comment IS NOT NULL;

INSERT INTO pg_type BY NAME
SELECT _oid AS oid, _name AS typname, 11 AS typnamespace, 10 AS typowner, _length AS typlen,
    _length BETWEEN 1 AND 8 AS typbyval, if(_category = 'P', 'p', 'b') AS typtype, _category AS typcategory,
    false AS typispreferred, true AS typisdefined, _delimiter AS typdelim, 0 AS typrelid, _element AS typelem,
    _array AS typarray, _stem || 'in' AS typinput, _stem || 'out' AS typoutput, _stem || 'recv' AS typreceive,
    _stem || 'send' AS typsend, 'i' AS typalign, if(_length < 0, 'x', 'p') AS typstorage, false AS typnotnull,
    0 AS typbasetype, -1 AS typtypmod, 0 AS typndims, if(_is_text, 100, 0) AS typcollation
FROM (SELECT *, if(_element = 0, _name, 'array_') AS _stem FROM _types);

INSERT INTO pg_attribute BY NAME
SELECT _relation AS attrelid, c._name AS attname, _type AS atttypid, _length AS attlen, _position AS attnum,
    -1 AS attcacheoff, _modifier AS atttypmod, if(_element = 0, 0, 1) AS attndims,
    _length BETWEEN 1 AND 8 AS attbyval, 'i' AS attalign, if(_length < 0, 'x', 'p') AS attstorage,
    '' AS attcompression, false AS attnotnull, false AS atthasdef, false AS atthasmissing, '' AS attidentity,
    '' AS attgenerated, false AS attisdropped, true AS attislocal, 0 AS attinhcount, -1 AS attstattarget,
    if(_is_text, 100, 0) AS attcollation
FROM _columns c JOIN _types t ON t._oid = _type ORDER BY _relation, _position;

INSERT INTO pg_tables SELECT _schema, _name, _role, NULL, false, false, false, false FROM _paths, _login;

INSERT INTO information_schema_schemata BY NAME
SELECT _database AS catalog_name, _name AS schema_name, _role AS schema_owner FROM _schemas, _login;

INSERT INTO information_schema_tables BY NAME
SELECT _database AS table_catalog, _schema AS table_schema, _name AS table_name, 'BASE TABLE' AS table_type,
    'NO' AS is_insertable_into, 'NO' AS is_typed
FROM _paths, _login;

INSERT INTO information_schema_table_privileges
SELECT _role, _role, _database, _schema, _name, 'SELECT', 'NO', 'YES' FROM _paths, _login WHERE NOT _is_system;

INSERT INTO information_schema_columns BY NAME
SELECT _database AS table_catalog, _schema AS table_schema, p._name AS table_name, c._name AS column_name,
    _position AS ordinal_position, 'YES' AS is_nullable, if(_element = 0, _shown, 'ARRAY') AS data_type,
    CASE WHEN _modifier >= 0 THEN _precision(_modifier) WHEN t._name LIKE 'int_' THEN 8 * _length
        WHEN t._name = 'float4' THEN 24 WHEN t._name = 'float8' THEN 53 END AS numeric_precision,
    CASE WHEN t._name = 'numeric' THEN 10 WHEN _category = 'N' THEN 2 END AS numeric_precision_radix,
    CASE WHEN _modifier >= 0 THEN _scale(_modifier) WHEN t._name LIKE 'int_' THEN 0 END AS numeric_scale,
    CASE WHEN t._name = 'date' THEN 0 WHEN _category IN ('D', 'T') THEN 6 END AS datetime_precision,
    _database AS udt_catalog, 'pg_catalog' AS udt_schema, t._name AS udt_name, _position AS dtd_identifier,
    'NO' AS is_self_referencing, 'NO' AS is_identity, 'NO' AS identity_cycle, 'NEVER' AS is_generated,
    'NO' AS is_updatable
FROM _columns c JOIN _paths p ON p._oid = _relation JOIN _types t ON t._oid = _type, _login
ORDER BY _schema, p._name, _position;
