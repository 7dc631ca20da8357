"""The serial ring filters on the real mode solver, beside brute force and ur Rehman (2016).

    python benchmarks/serial_rings.py

Runs four of the examples as campaigns, each third-order study starting from the couplers of the
second-order one. Prints the tables of docs/systems-and-photonics.md and draws its figure. Running
it again continues; delete the folder to start afresh.
"""

import argparse
import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np
from brute_force import search
from coupler_table import CouplerTable
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import hpcrobust
from hpcrobust.campaign.exchange.importing import import_results
from hpcrobust.photonics.coupler import solve
from hpcrobust.photonics.rings import spectra
from hpcrobust.photonics.systems import PASS_BAND, STOP_BAND, band_error, serial_couplings
from hpcrobust.problems.exact import Exact

ROOT = Path(__file__).parents[1]
KINDS = {"nominal": "-nominal", "robust": ""}
# Table 8.1 of the thesis: width, g1, g2 and length; its own nominal and worst-case values.
THESIS = {
    (2, "nominal"): ((1.1250, 1.1321, 1.1122, 1897.7), (0.0166, 0.7545)),
    (2, "robust"): ((1.0731, 1.0, 1.2715, 130.299), (0.0645, 0.2274)),
    (3, "nominal"): ((1.0746, 1.1583, 1.1796, 2390.9), (0.0089, 0.8975)),
    (3, "robust"): ((1.1356, 1.0190, 1.2990, 230.573), (0.0255, 0.1510)),
}


class Scored(NamedTuple):
    """A design with its couplings from the real solver, as drawn and in its worst case."""

    design: dict
    as_drawn: list
    at_worst: list


class Filter:
    """One order of filter. The table finds worst cases, and the real solver gives their values."""

    def __init__(self, rings, table):
        self.rings, self.table = rings, table
        self.exact = Exact(example(rings, "robust"), self.outputs)

    def couplings(self, built, coupler):
        values = dict(built)
        for use, gap in (("outer", "g1"), ("inner", "g2")):
            outputs = coupler(built["width"], built[gap], built["thickness"])
            values |= {f"{use}.{name}": value for name, value in outputs.items()}
        return serial_couplings(values, self.rings)

    def outputs(self, built):
        return {"band_error": band_error(self.couplings(built, self.table))}

    def score(self, design):
        def solved(scenario):
            built = self.exact.as_built(design, scenario[None])
            built = {name: np.ravel(value)[0] for name, value in built.items()}
            return self.couplings(built, lambda *sizes: solve(*sizes, **self.table.constants))

        _, scenario = self.exact.worst(self.exact.study.objective.formula, design)
        return Scored(design, solved(0 * scenario), solved(scenario))

    def everywhere(self, design):
        """The couplings on a grid of all etch and thickness errors."""
        grid = np.array(list(itertools.product(np.linspace(-1, 1, 41), repeat=2)))
        return self.couplings(self.exact.as_built(design, grid), self.table)


def example(rings, kind):
    return hpcrobust.Study.from_file(ROOT / f"examples/serial-ring-{rings}{KINDS[kind]}/study.toml")


def optimize(kind, folder, seed):
    """The second- and third-order designs of one kind, each with the solver runs so far."""
    earlier, runs = None, 0
    for rings in (2, 3):
        study = example(rings, kind).updated("run", seed=seed)
        campaign = folder / f"{kind}-{rings}-seed-{seed}.campaign"
        if earlier and not campaign.exists():
            import_results(study, earlier, campaign)
        earlier, runs = campaign, runs + study.run.budget
        yield rings, hpcrobust.run(study, campaign).design, runs


def print_row(rings, label, scored, published=("", "")):
    sizes = [f"{value:.{1 if name == 'length' else 4}f}" for name, value in scored.design.items()]
    errors = [f"{band_error(couplings):.4f}" for couplings in (scored.as_drawn, scored.at_worst)]
    print("|", " | ".join(map(str, [rings, label, *sizes, *errors, *published])), "|", flush=True)


def draw(filters, ours, path):
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True, sharey=True)
    frequency = np.linspace(0, 1, 401)
    for axis, (rings, kind) in zip(axes.flat, THESIS, strict=True):
        scored = ours[rings, kind]
        spread = spectra(filters[rings].everywhere(scored.design), frequency).through
        axis.fill_between(
            frequency, spread.min(0), spread.max(0), color="0.88", label="all errors", linewidth=0
        )
        stop, start = STOP_BAND[-1], PASS_BAND[0]
        ideal = axis.hlines([0, 1, 0], [0, start, 1 - stop], [stop, 1 - start, 1], "black", lw=3)
        ideal.set_label("ideal")
        for couplings, label, style in (
            (scored.as_drawn, "as drawn", {"color": "#0072b2", "linestyle": "--"}),
            (scored.at_worst, "worst case", {"color": "#d55e00"}),
        ):
            axis.plot(frequency, spectra(couplings, frequency).through, label=label, **style)
        errors = (
            f"{band_error(scored.as_drawn):.3f} as drawn, {band_error(scored.at_worst):.3f} worst"
        )
        axis.set_title(f"{rings} rings, {kind} design: {errors}", fontsize=10)
        axis.set_xlim(0, 1)
    figure.supxlabel("Frequency from a resonance, in free spectral ranges", fontsize=10)
    figure.supylabel("Power at the through port", fontsize=10)
    figure.legend(*axis.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dir", type=Path, default=ROOT / "build/serial-rings")
    parser.add_argument("--figure", type=Path, default=ROOT / "docs/images/serial-rings.png")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    options.dir.mkdir(parents=True, exist_ok=True)
    table = CouplerTable(example(2, "robust").constants, options.dir / "table.npy")
    filters = {rings: Filter(rings, table) for rings in (2, 3)}
    ours, runs = {}, {}
    for kind in KINDS:
        for rings, design, spent in optimize(kind, options.dir, options.seed):
            ours[rings, kind], runs[rings, kind] = filters[rings].score(design), spent

    print("| Rings | Design | width | g1 | g2 | length | As drawn | Worst case |", end="")
    print(" Thesis: as drawn | Thesis: worst case |\n|---|---|" + "---:|" * 8)
    verdicts = [f"The table is within {table.largest_error():.0e} of the solver."]
    for (rings, kind), (sizes, published) in THESIS.items():
        model, found = filters[rings], ours[rings, kind]
        print_row(rings, f"{kind}, {runs[rings, kind]} runs", found)
        theirs = model.score(dict(zip(found.design, sizes, strict=True)))
        print_row(rings, f"{kind}, thesis", theirs, [f"{value:.4f}" for value in published])
        if kind == "robust":
            best = model.score(search(model.exact)[1])
            print_row(rings, "robust, brute force", best)
            worst, least, thesis = (band_error(each.at_worst) for each in (found, best, theirs))
            verdicts.append(
                f"{rings} rings: the worst case is {worst / least - 1:+.3%} from brute force and "
                f"{worst / thesis - 1:+.1%} from the thesis's design."
            )
    print("", *verdicts, sep="\n")
    draw(filters, ours, options.figure)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
