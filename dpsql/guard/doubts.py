"""Every way in which a statement might reach protected rows, through views, macros, triggers and the like."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from dpsql.errors import DPSQLError
from dpsql.guard import allowed
from dpsql.guard.mentions import Names, by_tree, by_words, first_arguments, texts
from dpsql.guard.refused import reached, tied, unsure
from dpsql.guard.scene import Scene
from dpsql.guard.writes import ledger_is_closed, may_change_ledger, written_words
from dpsql.sql.catalog import split_name
from dpsql.sql.quoting import fold
from dpsql.sql.tokens import Statement


@dataclass(frozen=True)
class Doubt:
    refusal: DPSQLError
    shows_in_plan: bool = True  # if so, a plan without it settles the doubt


@dataclass
class Search:
    """One search, which follows each definition once. `via` is the first definition on the way, for messages."""

    scene: Scene
    exact: bool  # it reads definitions by their syntax trees, which costs a query for each
    _followed: set[str] = field(default_factory=set)

    def doubts(self, statement: Statement, names: Names, via: str = "") -> Iterator[Doubt]:
        for path in dict.fromkeys(map(tuple, names.tables)):
            yield from self._table(path, via, names.exact and not via)
        for name in sorted(names.table_functions):
            yield from self._table_function(name, statement, via)
        for name in names.functions & allowed.PRYING:
            yield self._unsure(name, shows_in_plan=False)
        yield from self._macros(names, via)
        yield from self._side_effects(statement)
        if names.disguised:
            yield self._unsure("A name or string that is escaped or in pieces", self.scene.plans_show_everything)

    def _unsure(self, what: str, shows_in_plan: bool) -> Doubt:
        return Doubt(unsure(what, self.scene.protected), shows_in_plan)

    def _follow(self, sql: str, via: str) -> Iterator[Doubt]:
        if sql not in self._followed:
            self._followed.add(sql)
            body, names = _definition(sql)
            yield from (Doubt(refusal, shows_in_plan=False) for refusal in self.scene.files.refusals(body))
            if may_change_ledger(body, self.scene.catalog):
                yield Doubt(ledger_is_closed())
            yield from self.doubts(body, by_tree(self.scene.connection, body) if self.exact else names, via)

    def _table(self, path: Sequence[str], via: str, resolves_here: bool) -> Iterator[Doubt]:
        """A definition resolves names from its own schema, so there any relation of that name may be meant."""
        catalog, name = self.scene.catalog, fold(path[-1])
        for relation in (catalog.resolve(path) if resolves_here else []) or catalog.named(name):
            if relation in self.scene.protected:  # a plan has a view's query in place of its name
                yield Doubt(reached(relation, via), shows_in_plan=relation.definition is None)
            elif relation.definition:
                view = Statement(relation.definition, {})
                body = view.text(*view.inner() or (0, len(view.tokens)))
                yield from self._follow(body, via or f"the view {relation.label}")
        if name in allowed.COUNTING_VIEWS or name in allowed.PRYING:
            yield self._unsure(name, shows_in_plan=name not in allowed.PRYING)

    def _macros(self, names: Names, via: str) -> Iterator[Doubt]:
        """Operators, keywords and built-in macros call functions unseen, so one that hides a built-in always counts."""
        known = self.scene.known_functions(names)
        for name, bodies in known.macros.items():
            if name in names.functions or name in names.columns or name in known.built_in:
                for body in bodies:
                    yield from self._follow(body, via or f"the macro {name}")

    def _table_function(self, name: str, statement: Statement, via: str) -> Iterator[Doubt]:
        if name in allowed.TAKE_A_TABLE or name == "query":
            arguments = list(first_arguments(statement, name))
            if not arguments:  # the syntax tree shows a call that the words do not
                yield self._unsure(f"{name}()", shows_in_plan=False)
            for argument in arguments:
                yield from self._named_by_text(name, argument, via)
        elif name in allowed.COUNTING_COLUMNS:
            yield self._unsure(f"{name}()", shows_in_plan=True)
        elif name in allowed.TABLE_FUNCTIONS or name in allowed.TAKE_ANY_FILE:
            return
        elif name in self.scene.functions.covering(set()).of_tables:
            yield self._unsure(f"{name}()", shows_in_plan=False)  # it may do anything while it is bound

    def _named_by_text(self, function: str, argument: Statement, via: str) -> Iterator[Doubt]:
        tokens = argument.tokens
        if via and any(token.word.startswith("_dp_") for token in tokens):
            return  # dpsql's own macros find a release's table this way
        found = texts(argument)
        if found is None and not via and argument.name_end(0) == len(tokens):
            found = [".".join(token.unquoted for token in tokens[::2])]  # a bare name; in a macro, maybe a parameter
        if found is None:
            what = f"{function}()" + (f", in {via}," if via else "")
            yield self._unsure(what, self.scene.plans_show_everything)
        for text in found or ():
            if function == "query":
                yield from self._follow(text, via or "query()")
                continue
            for name in (text, split_name(text)[-1]):
                yield from self._table([name], via or f"{function}()", resolves_here=False)
            for path in (text, ".".join(split_name(text))):
                yield from (Doubt(refusal, shows_in_plan=False) for refusal in self.scene.files.refusals_of_path(path))

    def _side_effects(self, statement: Statement) -> Iterator[Doubt]:
        if statement.starts("execute"):
            for name, sql in self.scene.prepared():
                if fold(name) == statement.tokens[1].word:
                    yield from self._follow(sql, f"the prepared statement {name}")
        if written := written_words(statement):
            for table, protected in self.scene.foreign_keys:
                if fold(table) in written:
                    yield Doubt(tied(protected, table))
            for table, name, sql in self.scene.triggers:
                if fold(table) in written:
                    yield from self._follow(sql, f"the trigger {name}")


@lru_cache(maxsize=256)
def _definition(sql: str) -> tuple[Statement, Names]:
    """The same few are followed again and again."""
    body = Statement(sql, {})
    return body, by_words(body)
