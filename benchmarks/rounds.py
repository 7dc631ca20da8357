"""What a wide cluster buys, when all runs of a round start and end together.

    python benchmarks/rounds.py widths [--figure docs/images/rounds.png]
    python benchmarks/rounds.py peer      # needs pip install '.[compare]'
    python benchmarks/rounds.py batch

`widths` counts the rounds until the recommended design is within 5% of the best, on generated
problems of 5 to 12 variables. `peer` runs CMA-ES with one generation to a round, on the nominal
build or on four corners. `batch` times 256 proposals at once against single ones.
"""

import argparse
import copy
import math
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import count, islice

import numpy as np
from generated import Generated, generate, in_rounds
from real_baselines import builds, gap

from hpcrobust import Trial, problems

WIDTHS, TARGET = (1, 8, 64, 256), 0.05
# A search that has not arrived by then counts as arriving in the round after.
MOST_ROUNDS = {1: 300, 8: 60, 64: 14, 256: 8}
PEER_ROUNDS = {"staircase": 6, "ladder": 6, "ten-bar": 6, "coating": 10, "switch": 10}


class System(Generated):
    """The cost and the limits come from two solvers."""

    def tables(self, **run):
        tables = super().tables(**run)
        outputs = tables.pop("simulator")["outputs"]
        inputs = [*self.names, *(["load"] if self.errors == "load" else [])]
        parts = {f"{y}_solver": {"inputs": inputs, "outputs": {y: outputs[y]}} for y in outputs}
        return tables | {"components": parts}


class Yield(Generated):
    """The share of parts within a limit that nine in ten meet at the best valley's centre."""

    def tables(self, **run):
        goal = {"measure": "yield", "constraints": [f"f <= {self._limit}"]}
        return super().tables(**run) | {"objective": goal}

    def _costs(self, design):
        return self._terms(np.array([design]), apart=True)[0].max(2)[0]

    @property
    def _limit(self):
        return float(np.quantile(self._costs(self.centres[0]), 0.9))

    def gap(self, design):
        return 1 - np.mean(self._costs([design[name] for name in self.names]) <= self._limit) / 0.9


def family(name, size):
    """Problems without a mesh or a fold, on which no number of rounds is sure to arrive."""
    drawn = (generate(seed) for seed in count(2000))
    suited = (
        p for p in drawn if p.size >= 5 and p.errors != "none" and not (p.pitch or p.is_folded)
    )
    if name == "system":
        chosen = (System(**p.keys) for p in suited if p.limits and p.kind != "deviation")
    elif name == "yield":
        plain = (replace(p, limits=0, measure="expected") for p in suited)
        chosen = (Yield(**p.keys) for p in plain if p.kind in ("bowl", "spectrum"))
    else:
        chosen = (p for p in suited if p.measure == {"mean": "expected"}.get(name, "worst-case"))
    return list(islice(chosen, size))


def rounds_needed(problem, workers):
    """An answer costs as much as several proposals, so it is looked at ever less often."""
    looked = 0
    told = in_rounds(problem.tables(seed=problem.seed), problem.simulate, workers)
    for done, optimizer in enumerate(islice(told, MOST_ROUNDS[workers]), 1):
        if done >= 1.15 * looked and done * workers > 2 * problem.size:
            looked, best = done, optimizer.recommend()
            if best and problem.gap(best.design) <= TARGET:
                return done
    return MOST_ROUNDS[workers] + 1


def widths(pool, arguments):
    print("| Problems | " + " | ".join(f"{w} workers" for w in WIDTHS) + " |\n|---|" + "---:|" * 4)
    found = {}
    for name, share in {"worst case": 3, "mean": 1, "yield": 1, "system": 1}.items():
        chosen = family(name, share * arguments.problems)
        jobs = [[pool.submit(rounds_needed, p, workers) for p in chosen] for workers in WIDTHS]
        rounds = np.array([[job.result() for job in row] for row in jobs])
        found[name] = np.exp(np.log(rounds).mean(1))
        late = (rounds > np.c_[[*MOST_ROUNDS.values()]]).sum(1)
        cells = [
            f"{mean:.1f} ({row.min()} to {row.max()}{f', {n} late' * bool(n)})"
            for mean, row, n in zip(found[name], rounds, late, strict=True)
        ]
        print(f"| {name}, {len(chosen)} | {' | '.join(cells)} |", flush=True)
    if arguments.figure:
        draw(found, arguments.figure)


def draw(found, path):
    from matplotlib.figure import Figure

    figure = Figure((7.5, 3), layout="constrained")
    panels = zip(figure.subplots(1, 2), ("Rounds", "Solver runs"), (1, WIDTHS), strict=True)
    for axes, label, factor in panels:
        for (name, rounds), marker in zip(found.items(), "os^D", strict=True):
            axes.loglog(WIDTHS, rounds * np.array(factor), marker=marker, label=name)
        axes.set(xlabel="Workers", ylabel=f"{label} to come within 5%")
        axes.set_xticks(WIDTHS, [*map(str, WIDTHS)])
        axes.minorticks_off()
        ticks = [
            t for t in (2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000) if t >= axes.get_ylim()[0]
        ]
        ticks = [t for t in ticks if t <= axes.get_ylim()[1]]
        axes.set_yticks(ticks, [*map(str, ticks)])
        axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


def cma_es(name, corners, seed):
    import cma

    problem = problems.get(f"real-{name}")
    study, scenarios = problem.exact.study, builds(problem.exact.dimension, corners)
    low, high = np.array([variable.range for variable in study.design.values()]).T
    limits = [(c.violation, abs(float(c.require.split()[-1]))) for c in study.objective.constraints]

    def named(point):
        return dict(zip(study.design, low + (high - low) * np.clip(point, 0, 1), strict=True))

    def merit(point):
        rows = []
        for scenario in scenarios:
            built = problem.exact.as_built(named(point), scenario[None])
            values = {name: np.ravel(value)[0] for name, value in built.items()}
            values |= problem.simulate(Trial(0, "simulator", values))
            broken = max((np.max(formula(values)) / size for formula, size in limits), default=0)
            rows.append([broken, study.objective.formula(values)])
        broken, cost = np.max(rows, axis=0)
        return cost / problem.optimum + 10 * max(broken, 0)

    settings = {"popsize": 64 // len(scenarios), "bounds": [0, 1], "seed": seed + 1, "verbose": -9}
    search = cma.CMAEvolutionStrategy([0.5] * len(low), 0.25, settings)
    for _ in range(PEER_ROUNDS[name]):
        points = search.ask()
        search.tell(points, [*map(merit, points)])
    return gap(problem, named(search.result.xbest))


def peer(pool, arguments):
    print("| Problem | Rounds of 64 | Nominal | 4 corners |\n|---|---:|---:|---:|")
    for name, rounds in PEER_ROUNDS.items():
        jobs = [
            [pool.submit(cma_es, name, corners, seed) for seed in range(5)] for corners in (1, 4)
        ]
        gaps = [np.median([job.result() for job in row]) for row in jobs]
        cells = ["infeasible" if math.isinf(each) else f"{each:.0%}" for each in gaps]
        print(f"| real-{name} | {rounds} | {' | '.join(cells)} |", flush=True)


def batch_cost(problem):
    """From the same 256 results: a batch of 256, and single proposals with a result between."""

    def timed(optimizer, size, times):
        began = time.process_time()
        for _ in range(times):
            for trial in optimizer.ask(size):
                optimizer.tell(trial, problem.simulate(trial.inputs))
        return (time.process_time() - began) / times

    wide = next(islice(in_rounds(problem.tables(), problem.simulate, 128), 1, None))
    single = copy.deepcopy(wide)
    timed(single, 1, 4)
    return timed(wide, 256, 1), timed(single, 1, 24)


def batch(pool, arguments):
    print("| Problem | A batch of 256 | One proposal | Ratio |\n|---|---:|---:|---:|")
    chosen = family("worst case", 2 * arguments.problems)
    for problem, (many, one) in zip(chosen, pool.map(batch_cost, chosen), strict=True):
        print(f"| {problem.kind}, {problem.size} | {many:.2f} s | {one:.3f} s | {many / one:.0f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["widths", "peer", "batch"])
    parser.add_argument("--problems", type=int, default=3)
    parser.add_argument("--figure")
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.processes) as pool:
        {"widths": widths, "peer": peer, "batch": batch}[arguments.part](pool, arguments)


if __name__ == "__main__":
    main()
