"""The verification of several claims on one design, which share their common runs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.verification import Verification
from hpcrobust.analysis.verify.cases import PlannedRun, RunResult
from hpcrobust.analysis.verify.verifier import Verifier

_GRAVEST_FIRST = ("refuted", "not established", "confirmed")


class ClaimsVerifier:
    """Used like a ``Verifier``."""

    def __init__(self, claims: Mapping[str, Basis], scenarios: int | None) -> None:
        self._verifiers = {name: Verifier(basis, scenarios) for name, basis in claims.items()}
        self.most_rounds = max(each.most_rounds for each in self._verifiers.values())
        later = sum(each.most_runs - len(each.runs) for each in self._verifiers.values())
        self.most_runs = len(self.runs) + later

    @property
    def runs(self) -> list[PlannedRun]:
        return list(self._planned().values())

    def tell(self, results: Sequence[RunResult]) -> list[PlannedRun]:
        found = dict(zip(self._planned(), results, strict=True))
        for verifier in self._verifiers.values():
            if verifier.runs:
                verifier.tell([found[key] for key in _keyed(verifier.runs)])
        return self.runs

    def conclude(self) -> Verification:
        """The first claim's figures, with the gravest verdict of all."""
        parts = {name: verifier.conclude() for name, verifier in self._verifiers.items()}
        gravest = min(parts.values(), key=lambda part: _GRAVEST_FIRST.index(part.verdict))
        first = next(iter(parts.values()))
        return replace(first, verdict=gravest.verdict, advice=gravest.advice, parts=parts)

    def _planned(self) -> dict[tuple[str, int], PlannedRun]:
        return {k: v for each in self._verifiers.values() for k, v in _keyed(each.runs).items()}


def _keyed(runs: Sequence[PlannedRun]) -> dict[tuple[str, int], PlannedRun]:
    """A run that one claim repeats, to average noise, stays two runs."""
    seen, keyed = Counter[str](), {}
    for run in runs:
        seen[text := repr(run)] += 1
        keyed[text, seen[text]] = run
    return keyed
