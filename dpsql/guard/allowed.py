"""What is known to show nothing of a table's rows. While any table is protected, the rest is refused."""

from dpsql.sql.quoting import words

# These cannot read a database, but they can read a data file that was opened as one.
FILE_READERS = words("""
    read_csv read_csv_auto sniff_csv read_parquet parquet_scan parquet_schema parquet_metadata parquet_file_metadata
    parquet_kv_metadata read_json read_json_auto read_json_objects read_json_objects_auto read_ndjson
    read_ndjson_auto read_ndjson_objects read_xlsx
""")

TABLE_FUNCTIONS = FILE_READERS | words("""
    range generate_series unnest repeat repeat_row json_each json_tree summary glob test_all_types
    duckdb_columns duckdb_constraints duckdb_databases duckdb_dependencies duckdb_extensions duckdb_functions
    duckdb_indexes duckdb_keywords duckdb_optimizers duckdb_prepared_statements duckdb_schemas duckdb_settings
    duckdb_triggers duckdb_types duckdb_variables duckdb_views icu_calendar_names pg_timezone_names
    pragma_collations pragma_platform pragma_show pragma_table_info pragma_user_agent pragma_version
    pandas_scan arrow_scan python_arrow_scan checkpoint force_checkpoint
""")

# These are allowed once their first argument is seen to be harmless.
TAKE_A_TABLE = words("query_table histogram histogram_values pragma_storage_info duckdb_table_sample")
TAKE_ANY_FILE = words("read_blob read_text read_duckdb")

# Catalog functions, each with the columns that count rows, and the built-in views that pass those on.
COUNTING_COLUMNS = {"duckdb_tables": words("estimated_size"), "duckdb_sequences": words("last_value sql")}
COUNTING_VIEWS = words("duckdb_tables pg_class pg_sequences")

# Built in, but they reach beyond their arguments.
PRYING = words("duckdb_logs json_serialize_plan")

PRAGMAS = words("""
    table_info show show_tables show_tables_expanded show_databases database_list version platform user_agent
    functions collations extension_versions force_checkpoint threads memory_limit enable_progress_bar
    disable_progress_bar enable_print_progress_bar disable_print_progress_bar enable_object_cache disable_object_cache
""")

STATEMENTS = words("""
    SELECT INSERT UPDATE DELETE MERGE_INTO CREATE DROP ALTER COPY MULTI PREPARE EXECUTE EXPLAIN TRANSACTION
    SET VARIABLE_SET CALL PRAGMA LOAD ATTACH DETACH VACUUM ANALYZE
""")
