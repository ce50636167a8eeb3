"""Parquet and JSON Lines, which name and type their own columns."""

import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import duckdb

from dpsql.errors import DPSQLError
from dpsql.files.contents import Contents, path_sql, same_columns
from dpsql.files.decoding import choose_encoding, is_gzipped, open_bytes, open_text
from dpsql.files.limits import DEEPEST_JSON, check_width
from dpsql.files.notes import listed
from dpsql.files.options import Options
from dpsql.sql.catalog import describe
from dpsql.sql.quoting import fold, quote_name, quote_text


def parquet_contents(
    cursor: duckdb.DuckDBPyConnection, paths: Sequence[Path], options: Options, scratch: Path
) -> Contents:
    files = [_unzipped(path, scratch / f"{i}.parquet") for i, path in enumerate(paths)]
    schemas = []
    for path, file in zip(paths, files, strict=True):
        try:
            schemas.append(describe(cursor, f"FROM read_parquet({path_sql(file)}, hive_partitioning=false)"))
        except (duckdb.InvalidInputException, duckdb.IOException):
            raise DPSQLError(f"{path} is a Parquet file that is cut short or damaged. Copy it again.") from None
        check_width(len(schemas[-1]), path)
        same_columns(list(schemas[0]), list(schemas[-1]), path, paths[0])
    source = f"read_parquet({path_sql(*files)}, union_by_name=true, hive_partitioning=false)"
    types = describe(cursor, f"FROM {source}")
    columns = ", ".join(f"{quote_name(name)} AS c{i}" for i, name in enumerate(types))

    def find(column: int, text: str) -> str:
        for path, file in zip(paths, files, strict=True):
            rows = f"read_parquet({path_sql(file)}, file_row_number=true, hive_partitioning=false)"
            sql = f"SELECT min(file_row_number) + 1 FROM {rows} WHERE {quote_name(list(types)[column])}::VARCHAR = ?"
            if row := cursor.execute(sql, [text]).fetchall()[0][0]:
                return f"Row {row:,} of {path}"
        return f"A row of {paths[0]}"

    names = [name.strip() for name in types]
    typed = dict(enumerate(types.values()))
    numbers = frozenset(i for i in typed if typed[i] != "VARCHAR")
    sql = f"SELECT {columns} FROM {source}"
    notes = []
    if whole := [names[i] for i in _whole_floats(cursor, sql, typed) if fold(names[i]) not in map(fold, options.types)]:
        notes.append(
            f"In {listed(whole)}, every number is whole, but the file's type has decimals. "
            "To count single values, give --types NAME=BIGINT."
        )
    return Contents(sql, names, "Parquet", find, typed, numbers=numbers, notes=notes)


def _whole_floats(cursor: duckdb.DuckDBPyConnection, rows: str, types: Mapping[int, str]) -> list[int]:
    """pandas and R save whole numbers so."""
    if not (floats := [i for i in types if types[i] in ("FLOAT", "DOUBLE")]):
        return []
    tests = ", ".join(f"bool_and(c{i} = floor(c{i}))" for i in floats)
    found = cursor.execute(f"SELECT {tests} FROM ({rows})").fetchall()[0]
    return [i for i, whole in zip(floats, found, strict=True) if whole]


def json_contents(
    cursor: duckdb.DuckDBPyConnection, paths: Sequence[Path], options: Options, scratch: Path, careful: bool
) -> Contents:
    """DuckDB would guess at day-first dates and at mixed columns, so it gives every scalar as text."""
    encodings = [choose_encoding(path, options.encoding, careful) for path in paths]
    sources = list(zip(paths, encodings, strict=True))
    files = [
        _stage(path, encoding, scratch / f"{i}.json") if careful or encoding != "utf-8" else path
        for i, (path, encoding) in enumerate(sources)
    ]
    reader = f"read_json({path_sql(*files)}, records=true, hive_partitioning=false, maximum_object_size={2**28}"
    every_row = "sample_size=-1, maximum_sample_files=-1, field_appearance_threshold=0, map_inference_threshold=-1"
    iso = "dateformat='%Y-%m-%d', timestampformat='%Y-%m-%dT%H:%M:%S'"
    _check_first(*sources[0])
    found = describe(cursor, f"FROM {reader}, {every_row}, {iso})")
    check_width(len(found), paths[0])
    typed = {i: type_ for i, type_ in enumerate(found.values()) if type_.endswith((")", "]"))}
    names = [name.strip() for name in found]
    folded = set(map(fold, names))
    if clash := [name for name in names if name.endswith("_1") and fold(name).removesuffix("_1") in folded]:
        _refuse_two_spellings(sources, clash[0].removesuffix("_1"))
    types = ", ".join(f"{quote_text(name)}: {quote_text(typed.get(i, 'VARCHAR'))}" for i, name in enumerate(found))
    columns = ", ".join(f"{quote_name(name)} AS c{i}" for i, name in enumerate(found))

    def find(column: int, text: str) -> str:
        for path, encoding in sources:
            for where, record in _records(path, encoding):
                value = record.get(list(found)[column])
                if text in (value, json.dumps(value)):
                    return f"{where} of {path}"
        return f"A line of {paths[0]}"

    return Contents(
        f"SELECT {columns} FROM {reader}, columns={{{types}}})",
        names,
        f"JSON, {', '.join(dict.fromkeys(encodings))}",
        find,
        typed,
        frozenset(i for i, type_ in enumerate(found.values()) if type_ in ("VARCHAR", "UUID")),
        numbers=frozenset(i for i, type_ in enumerate(found.values()) if type_ == "DOUBLE"),
    )


def _unzipped(path: Path, copy: Path) -> Path:
    if not is_gzipped(path):
        return path
    with open_bytes(path) as packed, copy.open("wb") as file:
        shutil.copyfileobj(packed, file)
    return copy


def _stage(path: Path, encoding: str, copy: Path) -> Path:
    with copy.open("w", encoding="utf-8") as file:
        names: set[str] = set()
        for _, record in _records(path, encoding):
            names.update(record)
            file.write(json.dumps(record) + "\n")
    if not names or "" in names:
        raise DPSQLError(f'{path} has no columns, or one with no name. Give an object a row, such as {{"age": 34}}.')
    return copy


def _refuse_two_spellings(sources: Sequence[tuple[Path, str]], name: str) -> None:
    """DuckDB would make two half-empty columns of Age and age."""
    spellings = set()
    for path, encoding in sources:
        for where, record in _records(path, encoding):
            spellings |= {key for key in record if fold(key) == fold(name)}
            if len(spellings) > 1:
                raise DPSQLError(f"{where} of {path} spells the name {name} in another letter case. Use one spelling.")


def _check_first(path: Path, encoding: str) -> None:
    """DuckDB is slow to describe a record that is past the limits. Most often the first one shows it."""
    with open_text(path, encoding) as file:
        text = file.read(2**22).lstrip().removeprefix("[").lstrip()
    with suppress(ValueError, RecursionError):  # left to the full reading
        record, _ = json.JSONDecoder().raw_decode(text)
        check_width(len(record) if isinstance(record, dict) else 0, path)


def _depth(record: object) -> int:
    depth, level = 0, [record]
    while level:
        depth += 1
        values = [value for one in level if isinstance(one, dict) for value in one.values()]
        values += [value for one in level if isinstance(one, list) for value in one]
        level = [value for value in values if isinstance(value, dict | list)]
    return depth


def _too_deep(where: str, path: Path) -> DPSQLError:
    return DPSQLError(f"{where} of {path} is nested deeper than the limit of {DEEPEST_JSON} levels. Flatten it.")


def _texts(path: Path, encoding: str) -> Iterator[tuple[int, str]]:
    """Each line of JSON Lines with its number, or a whole array with 0."""
    with open_text(path, encoding) as file:
        for line, text in enumerate(file, 1):
            if text.lstrip().startswith("["):
                yield 0, "\n" * (line - 1) + text + file.read()
            elif text.strip():
                yield line, text
                yield from ((line, text) for line, text in enumerate(file, line + 1) if text.strip())


def _records(path: Path, encoding: str) -> Iterator[tuple[str, dict[str, object]]]:
    """The objects of JSON Lines, or of one array."""
    for line, text in _texts(path, encoding):
        place = f"Line {line:,}" if line else "An item"
        try:
            value = json.loads(text)
        except json.JSONDecodeError as error:
            line, column = (line, min(error.pos, len(text.rstrip())) + 1) if line else (error.lineno, error.colno)
            raise DPSQLError(f"Line {line:,} of {path} is not JSON, from column {column:,} on. Mend it.") from None
        except RecursionError:
            raise _too_deep(place, path) from None
        except ValueError:
            raise DPSQLError(f"{place} of {path} has a number of thousands of digits. Put it in quotes.") from None
        for number, record in enumerate([value] if line else value, 1):
            where = place if line else f"Item {number:,}"
            if not isinstance(record, dict):
                raise DPSQLError(f'{where} of {path} is no object. Give one a row, such as {{"age": 34}}.')
            if _depth(record) > DEEPEST_JSON:
                raise _too_deep(where, path)
            yield where, record
