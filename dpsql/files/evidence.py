"""What is known of a file's cells: the first and last rows, and each other cell that did not fit them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from dpsql.files import cells, forms
from dpsql.files.columns import Ambiguous, Column, choose_columns, forms_for
from dpsql.files.contents import Contents
from dpsql.files.options import Options
from dpsql.files.survey import Query, Survey, cells_of, take_survey
from dpsql.sql.quoting import quote_text

_SAMPLE_ROWS, _SAMPLE_CELLS = 2048, 2**15
_MISFITS = 100  # of a column, from one pass


class Evidence:
    def __init__(self, query: Query, contents: Contents, declared: Mapping[int, str], options: Options) -> None:
        self.query, self.contents, self.declared, self.options = query, contents, declared, options
        self.no_rows = _no_rows(contents.names) if contents.cells else {}
        self.tried = {
            i: self._forms(i)
            for i in range(len(contents.names))
            if i not in contents.typed or declared.get(i, contents.typed[i]) != contents.typed[i]
        }
        size = min(_SAMPLE_ROWS, max(_SAMPLE_CELLS // len(contents.names), 16))
        self.sample = f"{contents.sql} LIMIT {size}"
        rows, self.left_out = self._count(self.sample)
        self.partial = set(self.tried) if rows == size else set()  # the columns of which only some cells are known
        if self.partial and contents.last_rows:
            self.sample = f"({self.sample}) UNION ALL {contents.last_rows}"
            self.left_out = self._count(self.sample)[1]
        self.misfits: dict[int, set[str]] = defaultdict(set)
        self.surveys: dict[int, Survey] = {}
        self._survey(self.tried)

    def columns(self) -> list[Column]:
        """A column that can so far be read in two ways is first surveyed to its end."""
        while True:
            try:
                return choose_columns(self.contents, self.surveys, self.declared, self.options)
            except Ambiguous as doubt:
                if doubt.index not in self.partial:
                    raise
                alike = {i for i in self.partial if self.surveys[i].fitting == self.surveys[doubt.index].fitting}
                self._survey_whole({i for i in alike if self._is_in_doubt(i)} | {doubt.index})

    def learn(self, misfits: Iterable[tuple[int, str]]) -> bool:
        """Whether any of these cells, each with its column, is news."""
        news = [(i, cell) for i, cell in misfits if i in self.partial and cell not in self.misfits[i]]
        for i, cell in news:
            self.misfits[i].add(cell)
        self._survey({i for i, _ in news})
        return bool(news)

    def find_misfits(self, columns: Sequence[Column]) -> list[tuple[int, str]]:
        """Some from each column, by one pass over the file."""
        if not (columns := [column for column in columns if column.index in self.partial]):
            return []
        indices = [column.index for column in columns]
        misfits = cells.select_each(self._rows(self.contents.sql), columns, cells.if_misfit)
        rows = f"FROM ({misfits}) WHERE coalesce({', '.join(f'c{i}' for i in indices)}) NOTNULL"
        distinct = f"SELECT DISTINCT i, cell FROM ({cells_of(rows, indices)}) WHERE cell NOTNULL"
        found = self.query(f"SELECT i, arg_min(cell, hash(cell), {_MISFITS}) FROM ({distinct}) GROUP BY i")
        return [(i, cell) for i, some in found for cell in some]

    def first_misfit(self, column: Column) -> str | None:
        misfits = cells.select_each(self._rows(self.contents.sql), [column], cells.if_misfit)
        found = self.query(f"FROM ({misfits}) WHERE c{column.index} NOTNULL LIMIT 1")
        return found[0][0] if found else None

    def _forms(self, i: int) -> list[str]:
        possible = forms_for(self.declared[i]) if i in self.declared else forms.FORMS
        return [form for form in possible if form != "comma" or i not in self.contents.numbers]

    def _is_in_doubt(self, i: int) -> bool:
        survey = self.surveys[i]
        return bool(survey.values) and (survey.fitting[0] != "point" or survey.commas or bool(survey.points))

    def _survey(self, columns: Collection[int]) -> None:
        if not columns:
            return
        known = cells_of(self._rows(self.sample), columns, numbered=True)
        if later := [(i, cell) for i in columns for cell in self.misfits[i]]:
            indices, texts = [i for i, _ in later], ", ".join(quote_text(cell) for _, cell in later)
            known += f" UNION ALL SELECT unnest({indices}), unnest([{texts}]), {2**31}"
        self.surveys |= take_survey(self.query, known, {i: self.tried[i] for i in columns}, self.declared, self.options)

    def _survey_whole(self, columns: Collection[int]) -> None:
        fitting = {i: self.surveys[i].fitting for i in columns}
        every = cells_of(self._rows(self.contents.sql), columns)
        self.surveys |= take_survey(self.query, every, fitting, self.declared, self.options)
        self.partial.difference_update(columns)

    def _count(self, source: str) -> tuple[int, list[str]]:
        """How many rows there are, and a note for each kind of line that is no row."""
        tests = "".join(f", bool_or(CASE WHEN {test} THEN true END)" for test in self.no_rows.values())
        rows, *found = self.query(f"SELECT count(*){tests} FROM ({source})")[0]
        return rows, [note for note, there in zip(self.no_rows, found, strict=True) if there]

    def _rows(self, source: str) -> str:
        return f"FROM ({source}) WHERE ({' OR '.join([*self.no_rows.values(), 'false'])}) IS NOT TRUE"


def all_blank(columns: Sequence[int]) -> str:
    """Most rows fail this at their first column."""
    together = forms.trimmed(f"concat({', '.join(f'c{i}' for i in columns)})")
    return f"CASE WHEN c{columns[0]} >= '!' AND c{columns[0]} < '~' THEN false ELSE {together} = '' END"


def _no_rows(names: Sequence[str]) -> dict[str, str]:
    """Tests for the lines that are left out, by the note that says so."""
    tests = {"Empty rows are left out.": all_blank(range(len(names)))}
    if len(named := [i for i, name in enumerate(names) if name][:8]) > 1:
        repeated = (f"c{i} = {quote_text(names[i])}" for i in named)
        tests["Lines that repeat the names are left out."] = " AND ".join(repeated)
        tests["Lines of dashes are left out."] = " AND ".join(f"prefix(c{i}, '--')" for i in named)
    return tests
