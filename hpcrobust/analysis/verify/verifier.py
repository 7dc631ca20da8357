"""A verification from its first round to its verdict. It knows nothing of disks or workers."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.verification import CaseCheck, ConstraintCheck, Verdict, Verification
from hpcrobust.analysis.verify.averages import MeanProbe, RepeatProbe, SpreadProbe
from hpcrobust.analysis.verify.cases import Case, Casebook, PlannedRun, RunResult
from hpcrobust.analysis.verify.failures import FailureProbe
from hpcrobust.analysis.verify.judgement import Judgement, judge
from hpcrobust.analysis.verify.probe import NominalProbe, Probe, Reading
from hpcrobust.analysis.verify.worst_case import WorstCaseProbe
from hpcrobust.arrays import Array
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.problem.quantities import Quantity
from hpcrobust.optimize.problem.risk import Mean, MeanPlusSigmas, RiskMeasure, WorstCase

# Any other measure is of a tail, and gets a FailureProbe.
_PROBES: dict[type[RiskMeasure], type[Probe]] = {
    WorstCase: WorstCaseProbe,
    Mean: MeanProbe,
    MeanPlusSigmas: SpreadProbe,
}
_UNDEFINED = "a formula is undefined for the measured outputs"


class Verifier:
    """Run ``runs`` and ``tell`` their results, until there are no more. Then ``conclude``.

    ``scenarios`` is how many to run beside the nominal one and the predicted worst cases.
    """

    def __init__(self, basis: Basis, scenarios: int | None = None) -> None:
        self._basis, self._readings = basis, dict[int, Reading]()
        by_kind = defaultdict(list)
        for quantity in basis.quantities:
            by_kind[_probe_for(basis, quantity)].append(quantity)
        with single_thread():
            self._book = book = Casebook(basis)
            self._probes = [kind(book, own, scenarios) for kind, own in by_kind.items()]
            if scenarios is None:
                self._add_other_choices()
        later = sum(probe.left for probe in self._probes)
        self._most_scenarios = len(book.cases) + later
        nominal = book.cases[book.nominal]
        self.most_runs = len(book.runs) + later * len(nominal.runs) * (2 if nominal.for_cost else 1)
        self.most_rounds = max(probe.rounds for probe in self._probes)

    @property
    def runs(self) -> list[PlannedRun]:
        """The runs of the present round."""
        return self._book.runs[len(self._book.results) :]

    def tell(self, results: Sequence[RunResult]) -> list[PlannedRun]:
        """Take the results of ``runs``, in their order, and return the next round's runs."""
        book = self._book
        assert len(results) == len(self.runs)
        book.results += results
        with single_thread():
            # New scenarios of a system may need only runs that were made for other ones.
            while not self.runs and self._read_and_follow_up():
                pass
        return self.runs

    def conclude(self) -> Verification:
        """What the results so far show."""
        basis, book, readings = self._basis, self._book, self._readings
        best, quantities, row = basis.recommendation, basis.quantities, basis.objective.row
        judged = {q.row: judge(basis, q.row, readings[q.row]) for q in quantities}
        columns = zip(book.cases, self._found.measured.T, self._found.predicted.T, strict=True)
        scenarios = tuple(self._check(*column) for column in columns)
        verdict, advice = self._decide(list(judged.values()), scenarios)
        # A yield is not linear in its index, so its error is taken over two standard deviations.
        reach = basis.objective.stated_change(
            np.nan_to_num(readings[row].value), 2 * readings[row].sd
        )
        return Verification(
            design=best.design,
            predicted=best.value,
            measured=_number(basis.objective.stated(readings[row].value)),
            error=best.error,
            noise=reach / 2,
            objective_agrees=judged[row].agrees,
            constraints=tuple(
                ConstraintCheck(
                    stated.require,
                    stated.margin,
                    _number(-readings[q.row].value),
                    stated.error,
                    agrees=judged[q.row].agrees,
                    holds=None if np.isnan(readings[q.row].value) else not judged[q.row].refuted,
                    settled=judged[q.row].settled,
                )
                for q, stated in zip(quantities.constraints, best.constraints, strict=True)
            ),
            scenarios=scenarios,
            verdict=verdict,
            advice=advice,
            objective_refuted=judged[row].refuted,
            objective_settled=judged[row].settled,
            worst_plausible=_number(basis.objective.stated(readings[row].ceiling)),
            mesh={
                each.inputs.name_of(i): each.mesh.pitch
                for each in basis.response.surrogates.values()
                if each.mesh
                for i in each.mesh.inputs
            },
        )

    def _add_other_choices(self) -> None:
        """A worst case is not verified while some choice of an uncertain variable has no run."""
        book, worst = self._book, list(self._basis.worst.values())
        for source, places in self._basis.space.choice_places.items() if worst else ():
            for place in np.setdiff1d(places, book.scenarios[1:, source]):
                scenario = worst[0].copy()
                scenario[source] = place
                book.add("other choice", scenario)

    def _read_and_follow_up(self) -> bool:
        """Bring the readings up to date, and say whether that led to new cases."""
        book, count = self._book, len(self._book.cases)
        self._found = book.quantities()
        readings = [probe.read(self._found) for probe in self._probes]
        book.round += 1
        for probe, own in zip(self._probes, readings, strict=True):
            self._readings.update(zip(probe.rows, own, strict=True))
            if book.round <= self.most_rounds:
                probe.follow_up(own)
        return len(book.cases) > count

    def _decide(
        self, judged: list[Judgement], scenarios: Sequence[CaseCheck]
    ) -> tuple[Verdict, str]:
        """The verdict, and what to do about it."""
        failures = {scenario.failure for scenario in scenarios} - {""}
        resume = "Resume with a larger budget, which learns from these runs, and verify again."
        if _UNDEFINED in failures:
            return "refuted", "Add a constraint that keeps the formula defined, and run again."
        if any(each.refuted for each in judged):
            return "refuted", resume
        if failures:
            return "not established", "Find out why the solver failed there, and verify again."
        if not all(each.agrees for each in judged):
            return "not established", resume
        if not all(each.settled for each in judged):
            more = 2 * max(self._most_scenarios, self._basis.space.sources + 1)
            return "not established", f"More runs may settle it: verify with --scenarios {more}."
        return "confirmed", ""

    def _check(self, case: Case, measured: Array, predicted: Array) -> CaseCheck:
        basis, runs = self._basis, self._book.results_of(case)
        failure = "; ".join(f"run {run.id} failed: {run.reason}" for run in runs if not run.outputs)
        if not failure and np.isnan(measured).any():
            gaps = (
                f"run {run.id} lacks values of '{name}'"
                for run in runs
                for name, output in run.outputs.items()
                if np.isnan(output).any()
            )
            failure = "; ".join(gaps) or _UNDEFINED
        return CaseCheck(
            purpose=", ".join(case.purposes),
            built=basis.space.named((case.for_cost or case).built),
            predicted=_number(basis.sign * basis.quantities.cost(predicted)),
            measured=_number(basis.sign * basis.quantities.cost(measured)),
            margins=[_number(-value) for value in basis.quantities.violations(measured)],
            runs=[run.id for run in runs],
            failure=failure,
            round=case.round,
        )


def _probe_for(basis: Basis, quantity: Quantity) -> type[Probe]:
    if basis.space.sources:
        return _PROBES.get(type(quantity.measure), FailureProbe)
    is_noisy = any(part.simulator.noise != 0 for part in basis.study.components.values())
    return RepeatProbe if is_noisy else NominalProbe


def _number(value: Array | float) -> float | None:
    return None if np.isnan(value) else float(value)
