"""Tables, ratios against the targets, and a plot of the peer benchmark."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed.peer_cases import Case
from benchmarks.speed.peer_solvers import Result, Solver
from tools.measure import MEGABYTE, figure, markdown_table

# For each kind of case: the peers that count, what they are called, and the ratio to reach.
_TARGETS: dict[str, list[tuple[Callable[[Solver], bool], str, float]]] = {
    "lasso": [
        (lambda peer: peer.accuracy == "exact", "fastest exact", 200),
        (lambda peer: peer.accuracy == "approximate", "fastest approximate", 6),
    ],
    "scad": [(lambda peer: peer.method == "rqpen_scad_huber", "one step", 5)],
    "unpenalised": [(lambda peer: peer.package == "quantreg", "quantreg's fastest", 1)],
}
_COLOURS = {"mqdi": "#0072B2", "exact peer": "#707070", "approximate peer": "#E69F00"}
# Evaluating an objective in floating point leaves differences below this.
_ROUNDING = 1e-12

NOTES = """\
Seconds are the median of the runs, with their range; * is scaled up from a sample of the fits.
Memory is the peak beyond the loaded process and its data: the growth of the resident size, or of
R's heap where that is more. Excess is the objective's relative distance above the least that an
exact solver reached, as the median and the worst over the fits. For SCAD that reference is the
exact single step, so further steps come out negative."""


def case_table(results: list[Result]) -> str:
    """Tabulate every solver of one case."""
    optimum = np.full(max(len(each.fits) for each in results), np.inf)
    for each in results:
        if each.solver.accuracy == "exact":
            optimum[each.fits] = np.minimum(optimum[each.fits], each.objectives)
    rows = []
    for each in results:
        excess = each.objectives / optimum[each.fits] - 1
        is_comparable = each.solver.accuracy != "other problem"
        rows.append(
            [
                each.solver.name,
                "approximate" if each.solver.accuracy == "approximate" else "exact",
                f"{each.timing}{'*' * each.is_scaled}",
                str(len(each.timing.seconds)),
                f"{each.memory.added / MEGABYTE:,.1f}",
                *(_excess(f(excess)) if is_comparable else "" for f in (np.median, np.max)),
            ]
        )
    header = ["Solver", "Kind", "Seconds", "Runs", "Memory, MB", "Median excess", "Worst excess"]
    return markdown_table(header, rows)


def target_table(results: dict[Case, list[Result]]) -> str:
    """Tabulate how many times faster mqdi is than the peer that each target names."""
    header = ["Work", "Against", "Ratio, 1 thread", "Ratio, 2 threads", "Target", "On 2 threads"]
    rows = [row for case, each in results.items() for row in _target_rows(case, each)]
    return markdown_table(header, rows)


def _target_rows(case: Case, results: list[Result]) -> Iterator[list[str]]:
    ours = [r for r in results if r.solver.package == "mqdi" and r.solver.accuracy == "exact"]
    for counts, description, target in _TARGETS[case.kind]:
        peers = [r for r in results if r.solver.package != "mqdi" and counts(r.solver)]
        if not peers:
            yield [case.title, description, "", "", f"{target}", "no such peer was run"]
            continue
        peer = min(peers, key=lambda each: each.timing.median)
        ratios = [peer.timing.median / each.timing.median for each in ours]
        against = f"{description}: {peer.solver.name}{'*' * peer.is_scaled}"
        verdict = "met" if ratios[-1] >= target else "missed"
        yield [case.title, against, *map(figure, ratios), f"{target}", verdict]


def _excess(value: float) -> str:
    if abs(value) < _ROUNDING:
        return "0"
    return f"{100 * value:.2g}%" if abs(value) >= 1e-4 else f"{value:.0e}"


def plot(results: dict[Case, list[Result]], path: Path) -> None:
    """Draw each solver's time on a logarithmic axis, with a panel for each case."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    n_columns = min(len(results), 3)
    n_rows = math.ceil(len(results) / n_columns)
    picture = Figure(figsize=(5 * n_columns + 1, 3 * n_rows + 0.5), layout="constrained")
    for position, (case, timed) in enumerate(results.items(), start=1):
        axes = picture.add_subplot(n_rows, n_columns, position)
        ranked = sorted(timed, key=lambda each: -each.timing.median)
        for height, each in enumerate(ranked):
            solver, timing = each.solver, each.timing
            colour = _COLOURS["mqdi" if solver.package == "mqdi" else f"{solver.accuracy} peer"]
            axes.plot([min(timing.seconds), max(timing.seconds)], [height] * 2, color=colour)
            face = "white" if each.is_scaled else colour
            axes.plot(timing.median, height, "o", color=colour, markerfacecolor=face)
            place = {"xytext": (7, 0), "textcoords": "offset points", "va": "center", "size": 9}
            axes.annotate(figure(timing.median), (max(timing.seconds), height), **place)
        axes.set_yticks(range(len(ranked)), [each.solver.name for each in ranked], size=9)
        limits = (
            min(min(each.timing.seconds) for each in timed) / 1.5,
            ranked[0].timing.median * 8,
        )
        axes.set(xscale="log", xlim=limits, ylim=(-0.6, len(ranked) - 0.4), xlabel="Seconds")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.set_title(case.title, size=11, loc="right")
        axes.spines[["top", "right"]].set_visible(False)
    keys = [Line2D([], [], marker="o", ls="", color=c, label=name) for name, c in _COLOURS.items()]
    keys.append(Line2D([], [], marker="o", ls="", color="k", mfc="w", label="scaled up"))
    picture.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    picture.savefig(path, dpi=110)
