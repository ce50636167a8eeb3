"""Casts to the types that only Postgres has."""

from sqlglot import exp

_OID = "UINTEGER"
NAMED_OIDS = {"regclass", "regtype", "regnamespace", "regrole"}
_STAND_INS = {
    **dict.fromkeys(["oid", "xid", *NAMED_OIDS], _OID),
    **dict.fromkeys(["name", "char", "bpchar", "aclitem", "pg_node_tree", "regproc", "regprocedure"], "TEXT"),
    **dict.fromkeys(["sql_identifier", "character_data", "yes_or_no", "regoper", "regoperator"], "TEXT"),
    "cardinal_number": "INTEGER",
    "int2vector": "SMALLINT[]",
    "oidvector": f"{_OID}[]",
}


def translate_cast(cast: exp.Cast, is_output: bool) -> exp.Expr:
    target = _type_name(cast.to)
    if target in NAMED_OIDS:
        # Such a value is a number when it is compared, and a name when it is shown.
        oid = call(f"_{target}_in", cast.this)
        return call(f"_{target}_out", oid) if is_output or _is_read_as_text(cast) else oid
    if target == "regproc":
        return call("_regproc_in", cast.this)
    value = array_of(cast.this) if cast.to.is_type("array") else cast.this
    return exp.Cast(this=value, to=_stand_in(cast.to))


def array_of(value: exp.Expr) -> exp.Expr:
    """A literal such as '{a,b}' as a list; anything else as it is."""
    return call("_array_in", value) if value.unnest().is_string else value


def call(name: str, *arguments: exp.Expr) -> exp.Expr:
    return exp.Anonymous(this=name, expressions=list(arguments))


def _type_name(kind: exp.Expr) -> str:
    return kind.sql("postgres").lower().rpartition(".")[2].strip('"')


def _stand_in(kind: exp.DataType) -> exp.DataType:
    if kind.is_type("array") and kind.expressions:
        return exp.DataType(this=exp.DType.ARRAY, expressions=[_stand_in(kind.expressions[0])], nested=True)
    name = _STAND_INS.get(_type_name(kind))
    return exp.DataType.build(name, dialect="duckdb") if name else kind


def _is_read_as_text(node: exp.Expr) -> bool:
    user = node.parent
    if isinstance(user, exp.Cast):
        return _stand_in(user.to).is_type(*exp.DataType.TEXT_TYPES)
    if isinstance(user, exp.Paren):
        return _is_read_as_text(user)
    return isinstance(user, exp.DPipe | exp.Concat | exp.Format | exp.GroupConcat)
