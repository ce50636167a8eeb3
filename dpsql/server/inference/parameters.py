"""The types of parameters: by their places in the query, then by DuckDB's own choice, then by trial."""

from dataclasses import dataclass, field

from duckdb import DuckDBPyConnection

from dpsql.rewrite.constants import is_constant
from dpsql.server.inference import plans
from dpsql.server.inference.binding import MOST_TRIED, binds, columns_of, parameter_numbers
from dpsql.server.inference.hints import Bound, Hint, Like, hints_under, widened
from dpsql.server.inference.samples import Known, narrowed, spelt_out
from dpsql.server.values import oids
from dpsql.sql import syntax
from dpsql.sql.syntax import Node
from dpsql.sql.tokens import Statement

_TRIALS = {
    oids.TEXT: "'day'::VARCHAR",
    oids.FLOAT8: "0.5::DOUBLE",
    oids.INT8: "(1)",
    oids.TIMESTAMP: "TIMESTAMP '2000-01-01'",
    oids.INTERVAL: "INTERVAL '1 day'",
    oids.array_of(oids.TEXT): "['day']",
}


def infer(connection: DuckDBPyConnection, query: Statement, given: Known) -> dict[int, int]:
    """Leaves out a parameter of which nothing is known."""
    inference = _Inference(connection, query, dict(given))
    if not (tree := syntax.parse(connection, query.sql)):
        return inference.known
    inference.follow_hints(tree)
    for number in sorted(parameter_numbers(query) - inference.known.keys())[:MOST_TRIED]:
        if number in inference.known:
            continue
        if oid := inference.chosen_by_duckdb(number) or inference.by_trial(number):
            inference.known[number] = oid
            inference.follow_hints(tree)  # its NULL may have kept the query from binding
    return inference.known


@dataclass(frozen=True)
class _Inference:
    connection: DuckDBPyConnection
    query: Statement
    known: dict[int, int]
    constants: dict[str, int] = field(default_factory=dict)  # oids, by the expression's mark

    def follow_hints(self, tree: Node) -> None:
        """As in Postgres, the first place that says anything decides."""
        likes: dict[int, Like] = {}
        for number, hint in (found for node in syntax.walk(tree) for found in hints_under(node)):
            if number in self.known or number in likes:
                continue
            if isinstance(hint, Like) and not is_constant(hint.expression):
                likes[number] = hint
            elif oid := self._without_the_query(hint):
                self.known[number] = oid
        for _ in range(MOST_TRIED):  # a NULL hides what it is added to, until its own type is known
            if not (likes and self._probe(tree, likes)):
                return
            likes = {number: like for number, like in likes.items() if number not in self.known}

    def _without_the_query(self, hint: Hint) -> int | None:
        if isinstance(hint, int):
            return hint
        if isinstance(hint, Bound):
            oid = self._type_of("SELECT lo FROM dp_bins({})", hint.release)
            return oids.TEXT if oid in (0, oids.JSON) else widened(oid)
        if (mark := plans.mark_of(hint.expression)) not in self.constants:
            self.constants[mark] = self._type_of("SELECT {}", hint.expression)
        return self.constants[mark] and hint.oid(self.constants[mark])

    def _type_of(self, template: str, expression: Node) -> int:
        """0 if it cannot be bound."""
        query = self._spelt_out(Statement(template.format(*syntax.render(self.connection, expression)), {}))
        return columns_of(self.connection, query, {})[0][1] if binds(self.connection, query) else 0

    def _probe(self, tree: Node, likes: dict[int, Like]) -> bool:
        """Whether any of the types was found."""
        marks = {number: plans.mark_of(like.expression) for number, like in likes.items()}
        types = plans.marked_types(self.connection, tree, set(marks.values()), self.known)
        found = {number: like.oid(types[marks[number]]) for number, like in likes.items() if marks[number] in types}
        self.known.update(found)
        return bool(found)

    def chosen_by_duckdb(self, number: int) -> int | None:
        return plans.parameter_type(self.connection, self._spelt_out(self.query, {number: "$1"}))

    def by_trial(self, number: int) -> int | None:
        tried = ((oid, self._spelt_out(self.query, {number: sql})) for oid, sql in _TRIALS.items())
        return next((oid for oid, query in tried if binds(self.connection, query)), None)

    def _spelt_out(self, query: Statement, instead: dict[int, str] | None = None) -> Statement:
        return spelt_out(query, narrowed(self.known), instead)
