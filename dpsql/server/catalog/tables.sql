-- The columns of Postgres 16's catalog. A table to which rows.sql adds nothing is empty: an export has no such thing.
-- An oid is a uint32.

CREATE TABLE pg_aggregate (
    aggfnoid text, aggkind text, aggnumdirectargs int2, aggtransfn text, aggfinalfn text, aggcombinefn text,
    aggserialfn text, aggdeserialfn text, aggmtransfn text, aggminvtransfn text, aggmfinalfn text, aggfinalextra bool,
    aggmfinalextra bool, aggfinalmodify text, aggmfinalmodify text, aggsortop uint32, aggtranstype uint32,
    aggtransspace int4, aggmtranstype uint32, aggmtransspace int4, agginitval text, aggminitval text);

CREATE TABLE pg_am (
    oid uint32, amname text, amhandler text, amtype text);

CREATE TABLE pg_amop (
    oid uint32, amopfamily uint32, amoplefttype uint32, amoprighttype uint32, amopstrategy int2, amoppurpose text,
    amopopr uint32, amopmethod uint32, amopsortfamily uint32);

CREATE TABLE pg_amproc (
    oid uint32, amprocfamily uint32, amproclefttype uint32, amprocrighttype uint32, amprocnum int2, amproc text);

CREATE TABLE pg_attrdef (
    oid uint32, adrelid uint32, adnum int2, adbin text);

CREATE TABLE pg_attribute (
    attrelid uint32, attname text, atttypid uint32, attlen int2, attnum int2, attcacheoff int4, atttypmod int4,
    attndims int2, attbyval bool, attalign text, attstorage text, attcompression text, attnotnull bool, atthasdef bool,
    atthasmissing bool, attidentity text, attgenerated text, attisdropped bool, attislocal bool, attinhcount int2,
    attstattarget int2, attcollation uint32, attacl text[], attoptions text[], attfdwoptions text[],
    attmissingval text);

CREATE TABLE pg_auth_members (
    oid uint32, roleid uint32, member uint32, grantor uint32, admin_option bool, inherit_option bool, set_option bool);

CREATE TABLE pg_available_extensions (
    name text, default_version text, installed_version text, comment text);

CREATE TABLE pg_cast (
    oid uint32, castsource uint32, casttarget uint32, castfunc uint32, castcontext text, castmethod text);

CREATE TABLE pg_class (
    oid uint32, relname text, relnamespace uint32, reltype uint32, reloftype uint32, relowner uint32, relam uint32,
    relfilenode uint32, reltablespace uint32, relpages int4, reltuples float4, relallvisible int4, reltoastrelid uint32,
    relhasindex bool, relisshared bool, relpersistence text, relkind text, relnatts int2, relchecks int2,
    relhasrules bool, relhastriggers bool, relhassubclass bool, relrowsecurity bool, relforcerowsecurity bool,
    relispopulated bool, relreplident text, relispartition bool, relrewrite uint32, relfrozenxid uint32,
    relminmxid uint32, relacl text[], reloptions text[], relpartbound text);

CREATE TABLE pg_collation (
    oid uint32, collname text, collnamespace uint32, collowner uint32, collprovider text, collisdeterministic bool,
    collencoding int4, collcollate text, collctype text, colliculocale text, collicurules text, collversion text);

CREATE TABLE pg_constraint (
    oid uint32, conname text, connamespace uint32, contype text, condeferrable bool, condeferred bool,
    convalidated bool, conrelid uint32, contypid uint32, conindid uint32, conparentid uint32, confrelid uint32,
    confupdtype text, confdeltype text, confmatchtype text, conislocal bool, coninhcount int2, connoinherit bool,
    conkey int2[], confkey int2[], conpfeqop uint32[], conppeqop uint32[], conffeqop uint32[], confdelsetcols int2[],
    conexclop uint32[], conbin text);

CREATE TABLE pg_conversion (
    oid uint32, conname text, connamespace uint32, conowner uint32, conforencoding int4, contoencoding int4,
    conproc text, condefault bool);

CREATE TABLE pg_database (
    oid uint32, datname text, datdba uint32, encoding int4, datlocprovider text, datistemplate bool, datallowconn bool,
    datconnlimit int4, datfrozenxid uint32, datminmxid uint32, dattablespace uint32, datcollate text, datctype text,
    daticulocale text, daticurules text, datcollversion text, datacl text[]);

CREATE TABLE pg_db_role_setting (
    setdatabase uint32, setrole uint32, setconfig text[]);

CREATE TABLE pg_default_acl (
    oid uint32, defaclrole uint32, defaclnamespace uint32, defaclobjtype text, defaclacl text[]);

CREATE TABLE pg_depend (
    classid uint32, objid uint32, objsubid int4, refclassid uint32, refobjid uint32, refobjsubid int4, deptype text);

CREATE TABLE pg_description (
    objoid uint32, classoid uint32, objsubid int4, description text);

CREATE TABLE pg_enum (
    oid uint32, enumtypid uint32, enumsortorder float4, enumlabel text);

CREATE TABLE pg_event_trigger (
    oid uint32, evtname text, evtevent text, evtowner uint32, evtfoid uint32, evtenabled text, evttags text[]);

CREATE TABLE pg_extension (
    oid uint32, extname text, extowner uint32, extnamespace uint32, extrelocatable bool, extversion text,
    extconfig uint32[], extcondition text[]);

CREATE TABLE pg_foreign_data_wrapper (
    oid uint32, fdwname text, fdwowner uint32, fdwhandler uint32, fdwvalidator uint32, fdwacl text[],
    fdwoptions text[]);

CREATE TABLE pg_foreign_server (
    oid uint32, srvname text, srvowner uint32, srvfdw uint32, srvtype text, srvversion text, srvacl text[],
    srvoptions text[]);

CREATE TABLE pg_foreign_table (
    ftrelid uint32, ftserver uint32, ftoptions text[]);

CREATE TABLE pg_index (
    indexrelid uint32, indrelid uint32, indnatts int2, indnkeyatts int2, indisunique bool, indnullsnotdistinct bool,
    indisprimary bool, indisexclusion bool, indimmediate bool, indisclustered bool, indisvalid bool, indcheckxmin bool,
    indisready bool, indislive bool, indisreplident bool, indkey int2[], indcollation uint32[], indclass uint32[],
    indoption int2[], indexprs text, indpred text);

CREATE TABLE pg_indexes (
    schemaname text, tablename text, indexname text, tablespace text, indexdef text);

CREATE TABLE pg_inherits (
    inhrelid uint32, inhparent uint32, inhseqno int4, inhdetachpending bool);

CREATE TABLE pg_language (
    oid uint32, lanname text, lanowner uint32, lanispl bool, lanpltrusted bool, lanplcallfoid uint32, laninline uint32,
    lanvalidator uint32, lanacl text[]);

CREATE TABLE pg_largeobject_metadata (
    oid uint32, lomowner uint32, lomacl text[]);

CREATE TABLE pg_locks (
    locktype text, database uint32, relation uint32, page int4, tuple int2, virtualxid text, transactionid uint32,
    classid uint32, objid uint32, objsubid int2, virtualtransaction text, pid int4, mode text, granted bool,
    fastpath bool, waitstart timestamptz);

CREATE TABLE pg_matviews (
    schemaname text, matviewname text, matviewowner text, tablespace text, hasindexes bool, ispopulated bool,
    definition text);

CREATE TABLE pg_namespace (
    oid uint32, nspname text, nspowner uint32, nspacl text[]);

CREATE TABLE pg_opclass (
    oid uint32, opcmethod uint32, opcname text, opcnamespace uint32, opcowner uint32, opcfamily uint32,
    opcintype uint32, opcdefault bool, opckeytype uint32);

CREATE TABLE pg_operator (
    oid uint32, oprname text, oprnamespace uint32, oprowner uint32, oprkind text, oprcanmerge bool, oprcanhash bool,
    oprleft uint32, oprright uint32, oprresult uint32, oprcom uint32, oprnegate uint32, oprcode text, oprrest text,
    oprjoin text);

CREATE TABLE pg_opfamily (
    oid uint32, opfmethod uint32, opfname text, opfnamespace uint32, opfowner uint32);

CREATE TABLE pg_partitioned_table (
    partrelid uint32, partstrat text, partnatts int2, partdefid uint32, partattrs int2[], partclass uint32[],
    partcollation uint32[], partexprs text);

CREATE TABLE pg_policies (
    schemaname text, tablename text, policyname text, permissive text, roles text[], cmd text, qual text,
    with_check text);

CREATE TABLE pg_policy (
    oid uint32, polname text, polrelid uint32, polcmd text, polpermissive bool, polroles uint32[], polqual text,
    polwithcheck text);

CREATE TABLE pg_proc (
    oid uint32, proname text, pronamespace uint32, proowner uint32, prolang uint32, procost float4, prorows float4,
    provariadic uint32, prosupport text, prokind text, prosecdef bool, proleakproof bool, proisstrict bool,
    proretset bool, provolatile text, proparallel text, pronargs int2, pronargdefaults int2, prorettype uint32,
    proargtypes uint32[], proallargtypes uint32[], proargmodes text[], proargnames text[], proargdefaults text,
    protrftypes uint32[], prosrc text, probin text, prosqlbody text, proconfig text[], proacl text[]);

CREATE TABLE pg_publication (
    oid uint32, pubname text, pubowner uint32, puballtables bool, pubinsert bool, pubupdate bool, pubdelete bool,
    pubtruncate bool, pubviaroot bool);

CREATE TABLE pg_publication_namespace (
    oid uint32, pnpubid uint32, pnnspid uint32);

CREATE TABLE pg_publication_rel (
    oid uint32, prpubid uint32, prrelid uint32, prqual text, prattrs int2[]);

CREATE TABLE pg_range (
    rngtypid uint32, rngsubtype uint32, rngmultitypid uint32, rngcollation uint32, rngsubopc uint32, rngcanonical text,
    rngsubdiff text);

CREATE TABLE pg_rewrite (
    oid uint32, rulename text, ev_class uint32, ev_type text, ev_enabled text, is_instead bool, ev_qual text,
    ev_action text);

CREATE TABLE pg_roles (
    rolname text, rolsuper bool, rolinherit bool, rolcreaterole bool, rolcreatedb bool, rolcanlogin bool,
    rolreplication bool, rolconnlimit int4, rolpassword text, rolvaliduntil timestamptz, rolbypassrls bool,
    rolconfig text[], oid uint32);

CREATE TABLE pg_seclabel (
    objoid uint32, classoid uint32, objsubid int4, provider text, label text);

CREATE TABLE pg_sequence (
    seqrelid uint32, seqtypid uint32, seqstart int8, seqincrement int8, seqmax int8, seqmin int8, seqcache int8,
    seqcycle bool);

CREATE TABLE pg_sequences (
    schemaname text, sequencename text, sequenceowner text, data_type text, start_value int8, min_value int8,
    max_value int8, increment_by int8, cycle bool, cache_size int8, last_value int8);

CREATE TABLE pg_shdepend (
    dbid uint32, classid uint32, objid uint32, objsubid int4, refclassid uint32, refobjid uint32, deptype text);

CREATE TABLE pg_shdescription (
    objoid uint32, classoid uint32, description text);

CREATE TABLE pg_stat_activity (
    datid uint32, datname text, pid int4, usesysid uint32, usename text, application_name text, client_addr text,
    backend_start timestamptz, xact_start timestamptz, query_start timestamptz, state text, query text);

CREATE TABLE pg_stat_user_tables (
    relid uint32, schemaname text, relname text, seq_scan int8, last_seq_scan timestamptz, seq_tup_read int8,
    idx_scan int8, last_idx_scan timestamptz, idx_tup_fetch int8, n_tup_ins int8, n_tup_upd int8, n_tup_del int8,
    n_tup_hot_upd int8, n_tup_newpage_upd int8, n_live_tup int8, n_dead_tup int8, n_mod_since_analyze int8,
    n_ins_since_vacuum int8, last_vacuum timestamptz, last_autovacuum timestamptz, last_analyze timestamptz,
    last_autoanalyze timestamptz, vacuum_count int8, autovacuum_count int8, analyze_count int8, autoanalyze_count int8);

CREATE TABLE pg_statistic_ext (
    oid uint32, stxrelid uint32, stxname text, stxnamespace uint32, stxowner uint32, stxstattarget int4, stxkeys int2[],
    stxkind text[], stxexprs text);

CREATE TABLE pg_stats (
    schemaname text, tablename text, attname text, inherited bool, null_frac float4, avg_width int4, n_distinct float4,
    most_common_vals text[], most_common_freqs float4[], histogram_bounds text[], correlation float4);

CREATE TABLE pg_subscription (
    oid uint32, subdbid uint32, subskiplsn text, subname text, subowner uint32, subenabled bool, subbinary bool,
    substream text, subtwophasestate text, subdisableonerr bool, subpasswordrequired bool, subrunasowner bool,
    subconninfo text, subslotname text, subsynccommit text, subpublications text[], suborigin text);

CREATE TABLE pg_tables (
    schemaname text, tablename text, tableowner text, tablespace text, hasindexes bool, hasrules bool, hastriggers bool,
    rowsecurity bool);

CREATE TABLE pg_tablespace (
    oid uint32, spcname text, spcowner uint32, spcacl text[], spcoptions text[]);

CREATE TABLE pg_trigger (
    oid uint32, tgrelid uint32, tgparentid uint32, tgname text, tgfoid uint32, tgtype int2, tgenabled text,
    tgisinternal bool, tgconstrrelid uint32, tgconstrindid uint32, tgconstraint uint32, tgdeferrable bool,
    tginitdeferred bool, tgnargs int2, tgattr int2[], tgargs text, tgqual text, tgoldtable text, tgnewtable text);

CREATE TABLE pg_type (
    oid uint32, typname text, typnamespace uint32, typowner uint32, typlen int2, typbyval bool, typtype text,
    typcategory text, typispreferred bool, typisdefined bool, typdelim text, typrelid uint32, typsubscript text,
    typelem uint32, typarray uint32, typinput text, typoutput text, typreceive text, typsend text, typmodin text,
    typmodout text, typanalyze text, typalign text, typstorage text, typnotnull bool, typbasetype uint32,
    typtypmod int4, typndims int4, typcollation uint32, typdefaultbin text, typdefault text, typacl text[]);

CREATE TABLE pg_user (
    usename text, usesysid uint32, usecreatedb bool, usesuper bool, userepl bool, usebypassrls bool, passwd text,
    valuntil timestamptz, useconfig text[]);

CREATE TABLE pg_user_mapping (
    oid uint32, umuser uint32, umserver uint32, umoptions text[]);

CREATE TABLE pg_user_mappings (
    umid uint32, srvid uint32, srvname text, umuser uint32, usename text, umoptions text[]);

CREATE TABLE pg_views (
    schemaname text, viewname text, viewowner text, definition text);

CREATE TABLE information_schema_check_constraints (
    constraint_catalog text, constraint_schema text, constraint_name text, check_clause text);

CREATE TABLE information_schema_columns (
    table_catalog text, table_schema text, table_name text, column_name text, ordinal_position int4,
    column_default text, is_nullable text, data_type text, character_maximum_length int4, character_octet_length int4,
    numeric_precision int4, numeric_precision_radix int4, numeric_scale int4, datetime_precision int4,
    interval_type text, interval_precision int4, character_set_catalog text, character_set_schema text,
    character_set_name text, collation_catalog text, collation_schema text, collation_name text, domain_catalog text,
    domain_schema text, domain_name text, udt_catalog text, udt_schema text, udt_name text, scope_catalog text,
    scope_schema text, scope_name text, maximum_cardinality int4, dtd_identifier text, is_self_referencing text,
    is_identity text, identity_generation text, identity_start text, identity_increment text, identity_maximum text,
    identity_minimum text, identity_cycle text, is_generated text, generation_expression text, is_updatable text);

CREATE TABLE information_schema_constraint_column_usage (
    table_catalog text, table_schema text, table_name text, column_name text, constraint_catalog text,
    constraint_schema text, constraint_name text);

CREATE TABLE information_schema_key_column_usage (
    constraint_catalog text, constraint_schema text, constraint_name text, table_catalog text, table_schema text,
    table_name text, column_name text, ordinal_position int4, position_in_unique_constraint int4);

CREATE TABLE information_schema_parameters (
    specific_catalog text, specific_schema text, specific_name text, ordinal_position int4, parameter_mode text,
    is_result text, as_locator text, parameter_name text, data_type text);

CREATE TABLE information_schema_referential_constraints (
    constraint_catalog text, constraint_schema text, constraint_name text, unique_constraint_catalog text,
    unique_constraint_schema text, unique_constraint_name text, match_option text, update_rule text, delete_rule text);

CREATE TABLE information_schema_routines (
    specific_catalog text, specific_schema text, specific_name text, routine_catalog text, routine_schema text,
    routine_name text, routine_type text, data_type text, routine_body text, routine_definition text,
    external_language text);

CREATE TABLE information_schema_schemata (
    catalog_name text, schema_name text, schema_owner text, default_character_set_catalog text,
    default_character_set_schema text, default_character_set_name text, sql_path text);

CREATE TABLE information_schema_sequences (
    sequence_catalog text, sequence_schema text, sequence_name text, data_type text, numeric_precision int4,
    numeric_precision_radix int4, numeric_scale int4, start_value text, minimum_value text, maximum_value text,
    increment text, cycle_option text);

CREATE TABLE information_schema_table_constraints (
    constraint_catalog text, constraint_schema text, constraint_name text, table_catalog text, table_schema text,
    table_name text, constraint_type text, is_deferrable text, initially_deferred text, enforced text,
    nulls_distinct text);

CREATE TABLE information_schema_table_privileges (
    grantor text, grantee text, table_catalog text, table_schema text, table_name text, privilege_type text,
    is_grantable text, with_hierarchy text);

CREATE TABLE information_schema_tables (
    table_catalog text, table_schema text, table_name text, table_type text, self_referencing_column_name text,
    reference_generation text, user_defined_type_catalog text, user_defined_type_schema text,
    user_defined_type_name text, is_insertable_into text, is_typed text, commit_action text);

CREATE TABLE information_schema_triggers (
    trigger_catalog text, trigger_schema text, trigger_name text, event_manipulation text, event_object_catalog text,
    event_object_schema text, event_object_table text, action_order int4, action_condition text, action_statement text,
    action_orientation text, action_timing text, action_reference_old_table text, action_reference_new_table text,
    action_reference_old_row text, action_reference_new_row text, created timestamptz);

CREATE TABLE information_schema_views (
    table_catalog text, table_schema text, table_name text, view_definition text, check_option text, is_updatable text,
    is_insertable_into text, is_trigger_updatable text, is_trigger_deletable text, is_trigger_insertable_into text);
