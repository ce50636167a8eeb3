"""`dpsql compare`."""

import argparse
from pathlib import Path

from dpsql.axes.shape import read_whole
from dpsql.compare import report
from dpsql.compare.counts import column_counts, file_counts
from dpsql.compare.evaluate import evaluate
from dpsql.errors import DPSQLError
from dpsql.methods.table import METHODS, find_method
from dpsql.privacy.epsilon import parse_epsilon
from dpsql.shell.parser import Parser
from dpsql.shell.terminal import report as tell

_NOT_PRIVATE = "compare reads exact counts, so what it shows is not private. Use it on public or synthetic data."
_SHAPE = ("lo", "hi", "bins", "width")


def parser() -> Parser:
    parser = Parser("dpsql compare", f"Time against error for any methods. {_NOT_PRIVATE}")
    parser.add_argument("source", type=Path, metavar="FILE", help="counts, one a line; or a database")
    parser.add_argument("--table", help="the table, if FILE is a database")
    parser.add_argument("--column", help="its column")
    for name in _SHAPE:
        parser.add_argument(f"--{name}", help="as for dp_histogram")
    parser.add_argument("--methods", nargs="+", default=list(METHODS), metavar="METHOD", help="default: all")
    parser.add_argument("--eps", nargs="+", default=["0.01", "0.1", "1"], help="default: 0.01 0.1 1")
    parser.add_argument("--runs", default="10", help="of each method at each eps; default: 10")
    parser.add_argument(
        "--out", type=Path, metavar="FOLDER", help="write scores.csv and plots to a new or empty folder"
    )
    parser.set_defaults(run=_compare)
    return parser


def _compare(options: argparse.Namespace) -> bool:
    methods = list(dict.fromkeys(find_method(name) for names in options.methods for name in names.split(",")))
    epsilons, runs = sorted(set(map(parse_epsilon, options.eps))), read_whole(options.runs, "--runs", 10**6)
    shape = {name: value for name in _SHAPE if (value := getattr(options, name)) is not None}
    if options.table and options.column:
        counts = column_counts(options.source, options.table, options.column, shape)
    elif options.table or options.column or shape:
        raise DPSQLError("To compare on a database, give both --table and --column.")
    else:
        counts = file_counts(options.source)
    try:
        if options.out:
            options.out.mkdir(parents=True, exist_ok=True)
            if any(options.out.iterdir()):
                raise DPSQLError(f"{options.out} is not empty. Name a new folder.")
        tell("Notice", _NOT_PRIVATE)
        scores = evaluate(counts, methods, epsilons, runs)
        print(f"{len(counts):,} bins, {counts.sum():,} rows\n{report.table(scores)}")
        if options.out:
            report.write_csv(scores, options.out / "scores.csv")
            report.write_plots(scores, options.out)
    except ImportError:
        tell("Notice", "scores.csv is written, but plots need matplotlib: pip install '.[plots]' in dpsql's folder.")
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise DPSQLError(f"{options.out} cannot be written: {error.strerror}. Name another folder.") from None
    return True
