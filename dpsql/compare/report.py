"""Scores as a table, a CSV file and plots."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dpsql.compare.evaluate import LENGTHS, WORKLOADS, Score, on_skyline


def table(scores: Sequence[Score]) -> str:
    from tabulate import tabulate

    def cell(score: Score, workload: str) -> str:
        return f"{score.mse[workload]:.3g}{' *' if on_skyline(score, scores, workload) else ''}"

    ordered = sorted(scores, key=lambda score: (score.eps, score.mse["range"]))
    rows = [
        [f"{s.eps:g}", s.method, f"{s.seconds['range'] * 1000:.1f}", cell(s, "point"), cell(s, "range")]
        for s in ordered
    ]
    text = tabulate(rows, ["eps", "method", "ms", "point MSE", "range MSE"], "rounded_outline", disable_numparse=True)
    return f"{text}\n* on the skyline: no other method is both quicker and more accurate"


def write_csv(scores: Sequence[Score], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        measures = [f"{workload}_{what}" for workload in WORKLOADS for what in ("seconds", "mse", "skyline")]
        writer.writerow(["method", "eps", *measures, *(f"mse_at_{percent}_percent" for percent in LENGTHS)])
        for s in scores:
            values = [value for w in WORKLOADS for value in (s.seconds[w], s.mse[w], on_skyline(s, scores, w))]
            writer.writerow([s.method, s.eps, *values, *s.by_length])


def write_plots(scores: Sequence[Score], folder: Path) -> None:
    """Raises ImportError without matplotlib."""
    epsilons = sorted({score.eps for score in scores})
    methods = list(dict.fromkeys(score.method for score in scores))
    figure, panels = _figure(len(epsilons), 2)
    for row, eps in zip(panels, epsilons, strict=True):
        for panel, workload in zip(row, WORKLOADS, strict=True):
            _skyline(panel, [score for score in scores if score.eps == eps], workload)
    _save(figure, folder / "skyline.png")

    figure, panels = _figure(1, 2)
    for panel, workload in zip(panels[0], WORKLOADS, strict=True):
        panel.set(title=f"{workload.capitalize()} queries", xlabel="ε")
        for i, method in enumerate(methods):
            own = sorted((s.eps, s.mse[workload]) for s in scores if s.method == method)
            panel.plot(*zip(*own, strict=True), **_style(i, method))
    _save(figure, folder / "error_by_eps.png")

    figure, panels = _figure(1, len(epsilons))
    for panel, eps in zip(panels[0], epsilons, strict=True):
        panel.set(title=f"ε = {eps:g}", xlabel="interval length, % of the bins")
        for score in (score for score in scores if score.eps == eps):
            panel.plot(LENGTHS, score.by_length, **_style(methods.index(score.method), score.method))
    _save(figure, folder / "error_by_length.png")


def _figure(rows: int, columns: int) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5 * columns + 1, 4.6 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False)
    for panel in panels.flat:
        panel.set(xscale="log", yscale="log", ylabel="mean squared error")
        panel.grid(alpha=0.25)
    return figure, panels


def _style(index: int, method: str) -> dict[str, Any]:
    color = "black" if method == "auto" else f"C{index % 10}"
    return {"label": method, "color": color, "marker": "os^"[index // 10], "markersize": 6}


def _skyline(panel: Any, scores: Sequence[Score], workload: str) -> None:
    panel.set(title=f"{workload.capitalize()} queries, ε = {scores[0].eps:g}", xlabel="seconds")
    best = sorted((s.seconds[workload], s.mse[workload], s.method) for s in scores if on_skyline(s, scores, workload))
    panel.step([point[0] for point in best], [point[1] for point in best], "--", color="grey", where="post")
    for i, score in enumerate(scores):
        panel.plot(score.seconds[workload], score.mse[workload], linestyle="", **_style(i, score.method))
    for seconds, mse, method in best:
        panel.annotate(method, (seconds, mse), xytext=(5, 5), textcoords="offset points", weight="bold", size=9)


def _save(figure: Any, path: Path) -> None:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper", fontsize=9)
    figure.savefig(path, dpi=90)
