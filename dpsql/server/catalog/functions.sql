-- Postgres's functions. DuckDB pastes an argument into a macro as it stands, so a subquery here reads only columns
-- whose names start with _: one of the client's own, such as oid, could otherwise be taken for the subquery's.

-- The session

CREATE MACRO current_database() AS (SELECT _database FROM _login);
CREATE MACRO _current_catalog() AS current_database();
CREATE MACRO _current_user() AS (SELECT _role FROM _login);
CREATE MACRO _user() AS _current_user();
CREATE MACRO _session_user() AS _current_user();
CREATE MACRO _current_role() AS _current_user();
CREATE MACRO current_schemas(implicit) AS
    (SELECT list(_name ORDER BY _rank) FROM _searched WHERE implicit OR _name <> 'pg_catalog');
CREATE MACRO _current_schema() AS current_schemas(false)[1];
CREATE MACRO _setting(wanted) AS (SELECT _value FROM _settings WHERE _name = lower(wanted));
CREATE MACRO _known_setting(wanted) AS coalesce(_setting(wanted), error('There is no setting ' || wanted || '.'));
CREATE MACRO current_setting(wanted) AS _known_setting(wanted),
    (wanted, may_be_missing) AS if(may_be_missing, _setting(wanted), _known_setting(wanted));
-- asyncpg turns jit off and on again around its questions. There is nothing for it to switch.
CREATE MACRO set_config(wanted, new_value, is_local) AS
    if(wanted = 'jit' OR _setting(wanted) = new_value::text, new_value::text,
        error('set_config cannot change a setting here. Use SET.'));
CREATE MACRO version() AS concat('PostgreSQL ', _setting('server_version'), ' (dpsql on DuckDB)');
CREATE MACRO pg_backend_pid() AS (SELECT _process FROM _login);
CREATE MACRO pg_is_in_recovery() AS false;
CREATE MACRO pg_my_temp_schema() AS 0::uint32;
CREATE MACRO pg_is_other_temp_schema(id) AS false;
CREATE MACRO pg_encoding_to_char(id) AS if(id = 6, 'UTF8', '');
CREATE MACRO pg_char_to_encoding(word) AS if(word = 'UTF8', 6, -1);
CREATE MACRO getdatabaseencoding() AS 'UTF8';
CREATE MACRO pg_client_encoding() AS 'UTF8';
CREATE MACRO pg_get_userbyid(id) AS if(id = 10, _current_user(), 'unknown (OID=' || id || ')');
CREATE MACRO pg_get_keywords() AS TABLE
    SELECT keyword_name AS word, if(keyword_category = 'reserved', 'R', 'U') AS catcode, keyword_category AS catdesc
    FROM duckdb_keywords();

-- Names and oids

CREATE TABLE _reserved AS
SELECT list(keyword_name) AS _words FROM duckdb_keywords() WHERE keyword_category <> 'unreserved';
CREATE MACRO quote_ident(word) AS
    if(regexp_full_match(word, '[a-z_][a-z0-9_]*') AND NOT list_contains((SELECT _words FROM _reserved), word),
        word, '"' || replace(word, '"', '""') || '"');
CREATE MACRO quote_literal(word) AS chr(39) || replace(word::text, chr(39), chr(39) || chr(39)) || chr(39);
CREATE MACRO _path(typed) AS list_transform(regexp_extract_all(typed::text, '"(?:[^"]|"")*"|[^."]+'),
    lambda part: if(part[1] = '"', replace(part[2:-2], '""', '"'), lower(trim(part))));
CREATE MACRO parse_ident(typed) AS _path(typed);
CREATE MACRO _number_or(typed, found, kind) AS coalesce(try_cast(typed::text AS uint32), found,
    if(typed IS NULL, NULL, error('The ' || kind || ' ' || typed::text || ' does not exist.')));

CREATE VIEW _spellings AS
SELECT _oid, [_schema, _name] AS _spelling FROM _paths UNION ALL SELECT _oid, [_name] FROM _paths WHERE _is_visible;
CREATE VIEW _shown_paths AS
SELECT p._oid, if(_is_visible, '', quote_ident(_schema) || '.') || quote_ident(_name) AS _shown FROM _paths p;
CREATE MACRO to_regclass(typed) AS (SELECT min(_oid) FROM _spellings WHERE _spelling = _path(typed)[-2:]);
CREATE MACRO _regclass_in(typed) AS _number_or(typed, to_regclass(typed), 'relation');
CREATE MACRO _regclass_out(id) AS coalesce((SELECT _shown FROM _shown_paths WHERE _oid = id), id::text);

CREATE MACRO _type_name(typed) AS
    CASE typed WHEN 'int' THEN 'int4' WHEN 'decimal' THEN 'numeric' WHEN 'float' THEN 'float8' ELSE typed END;
CREATE MACRO to_regtype(typed) AS (SELECT min(_oid) FROM _types WHERE _type_name(_path(typed)[-1]) IN (_name, _shown));
CREATE MACRO _regtype_in(typed) AS _number_or(typed, to_regtype(typed), 'type');
CREATE MACRO _regtype_out(id) AS coalesce((SELECT _shown FROM _types WHERE _oid = id), if(id = 0, '-', id::text));

CREATE MACRO to_regnamespace(typed) AS (SELECT _oid FROM _schemas WHERE [_name] = _path(typed));
CREATE MACRO _regnamespace_in(typed) AS _number_or(typed, to_regnamespace(typed), 'schema');
CREATE MACRO _regnamespace_out(id) AS coalesce(quote_ident((SELECT _name FROM _schemas WHERE _oid = id)), id::text);

CREATE MACRO _regrole_in(typed) AS _number_or(typed, if(_path(typed) = [_current_user()], 10::uint32, NULL), 'role');
CREATE MACRO _regrole_out(id) AS pg_get_userbyid(id);
CREATE MACRO _regproc_in(typed) AS _path(typed)[-1];

CREATE MACRO _precision(modifier) AS (modifier - 4) >> 16;
CREATE MACRO _scale(modifier) AS (modifier - 4) & 65535;
CREATE MACRO format_type(id, modifier) AS _regtype_out(id) || if(id = 1700 AND modifier::int4 >= 0,
    concat('(', _precision(modifier::int4), ',', _scale(modifier::int4), ')'), '');

CREATE MACRO obj_description(id) AS (SELECT _comment FROM _relations WHERE _oid = id),
    (id, kind) AS (SELECT _comment FROM _relations WHERE _oid = id AND kind = 'pg_class');
CREATE MACRO pg_table_is_visible(id) AS (SELECT _is_visible FROM _paths WHERE _oid = id);
CREATE MACRO pg_type_is_visible(id) AS true;
CREATE MACRO pg_function_is_visible(id) AS true;
CREATE MACRO pg_collation_is_visible(id) AS true;
CREATE MACRO pg_operator_is_visible(id) AS true;
CREATE MACRO pg_opclass_is_visible(id) AS true;
CREATE MACRO pg_conversion_is_visible(id) AS true;
CREATE MACRO pg_statistics_obj_is_visible(id) AS true;

-- Privileges: to read, and no other

CREATE MACRO _is_reading(privileges) AS
    regexp_matches(privileges::text, '(?i)(^|,) *(select|usage|connect|execute) *(,|$)');
CREATE MACRO has_table_privilege(target, asked) AS _is_reading(asked), (who, target, asked) AS _is_reading(asked);
CREATE MACRO has_any_column_privilege(target, asked) AS _is_reading(asked), (who, target, asked) AS _is_reading(asked);
CREATE MACRO has_schema_privilege(target, asked) AS _is_reading(asked), (who, target, asked) AS _is_reading(asked);
CREATE MACRO has_database_privilege(target, asked) AS _is_reading(asked), (who, target, asked) AS _is_reading(asked);
CREATE MACRO has_function_privilege(target, asked) AS _is_reading(asked), (who, target, asked) AS _is_reading(asked);
CREATE MACRO has_sequence_privilege(target, asked) AS _is_reading(asked), (who, target, asked) AS _is_reading(asked);
CREATE MACRO has_type_privilege(target, asked) AS _is_reading(asked), (who, target, asked) AS _is_reading(asked);
CREATE MACRO has_column_privilege(target, part, asked) AS _is_reading(asked),
    (who, target, part, asked) AS _is_reading(asked);
CREATE MACRO pg_has_role(target, asked) AS true, (who, target, asked) AS true;

-- Arrays

CREATE MACRO _array_in(typed) AS ('[' || trim(typed)[2:-2] || ']')::text[];
CREATE MACRO array_lower(items, dimension) AS if(len(items) > 0, 1, NULL);
CREATE MACRO array_upper(items, dimension) AS nullif(len(items), 0)::int4;
CREATE MACRO cardinality(items) AS len(items)::int4;
CREATE MACRO _pg_expandarray(items) AS unnest(list_transform(items, lambda x, n: {'x': x, 'n': n}));

-- What an export does not have, or does not tell

CREATE MACRO pg_relation_is_publishable(id) AS false;
CREATE MACRO pg_partition_ancestors(id) AS TABLE SELECT 0::uint32 AS relid WHERE false;
CREATE MACRO pg_options_to_table(options) AS TABLE SELECT '' AS option_name, '' AS option_value WHERE false;
CREATE MACRO pg_size_pretty(bytes) AS bytes::int8 || ' bytes';
CREATE MACRO pg_table_size(id) AS NULL::int8;
CREATE MACRO pg_indexes_size(id) AS NULL::int8;
CREATE MACRO pg_total_relation_size(id) AS NULL::int8;
CREATE MACRO pg_database_size(id) AS NULL::int8;
CREATE MACRO pg_tablespace_size(id) AS NULL::int8;
CREATE MACRO pg_relation_size(id) AS NULL::int8, (id, fork) AS NULL::int8;
CREATE MACRO pg_stat_get_numscans(id) AS NULL::int8;
CREATE MACRO col_description(id, part) AS NULL::text;
CREATE MACRO shobj_description(id, kind) AS NULL::text;
CREATE MACRO pg_tablespace_location(id) AS NULL::text;
CREATE MACRO pg_get_expr(tree, id) AS NULL::text, (tree, id, pretty) AS NULL::text;
CREATE MACRO pg_get_indexdef(id) AS NULL::text, (id, part, pretty) AS NULL::text;
CREATE MACRO pg_get_serial_sequence(target, part) AS NULL::text;
CREATE MACRO pg_get_constraintdef(id) AS NULL::text, (id, pretty) AS NULL::text;
CREATE MACRO pg_get_viewdef(id) AS NULL::text, (id, pretty) AS NULL::text;
CREATE MACRO pg_get_triggerdef(id) AS NULL::text, (id, pretty) AS NULL::text;
CREATE MACRO pg_get_ruledef(id) AS NULL::text, (id, pretty) AS NULL::text;
CREATE MACRO pg_get_function_sqlbody(id) AS NULL::text;
CREATE MACRO pg_get_functiondef(id) AS NULL::text;
CREATE MACRO pg_get_function_result(id) AS NULL::text;
CREATE MACRO pg_get_function_arguments(id) AS NULL::text;
CREATE MACRO pg_get_function_identity_arguments(id) AS NULL::text;
CREATE MACRO pg_get_partkeydef(id) AS NULL::text;
CREATE MACRO pg_get_partition_constraintdef(id) AS NULL::text;
CREATE MACRO pg_get_statisticsobjdef(id) AS NULL::text;
CREATE MACRO pg_get_statisticsobjdef_columns(id) AS NULL::text;
