"""Numbers and a campaign's status, as progress lines show them."""

import cmath
import time
from collections import Counter
from collections.abc import Mapping
from typing import Any

from hpcrobust.text import printable, shorten

_MOST_RUNS_NAMED, _LONGEST_REASON = 4, 160

_MOST_RUNS_SHOWN = 8


def format_duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"


def format_values(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {_format_value(value)}" for name, value in values.items())


def _format_value(value: complex | str | list[Any]) -> str:
    if isinstance(value, list):
        known = [abs(x) if isinstance(x, complex) else x for x in value if not cmath.isnan(x)]
        kind = "magnitudes" if isinstance(value[0], complex) else "values"
        span = f" from {min(known):.6g} to {max(known):.6g}" if known else ""
        return f"{len(known)} {kind}{span}"
    return value if isinstance(value, str) else f"{value:.6g}"


def format_core_hours(hours: float) -> str:
    return f"{hours:,.0f} core-hours" if hours >= 10 else f"{hours:.2g} core-hours"


def describe_status(status: Mapping[str, Any]) -> list[str]:
    """The fields of a status as lines of text."""
    rows = [("State", status["state"]), ("Runs", _describe_runs(status))]
    if (seconds := status["seconds_left"]) is not None:
        passed = max(0.0, time.time() - status["updated"]) if status["updated"] else 0.0
        rows.append(("Time left", f"about {format_duration(max(1.0, seconds - passed))}"))
    if best := status["best"]:
        warning = "" if best["feasible"] else " (breaks a constraint)"
        rows.append(
            ("Best so far", f"{best['value']:.6g}{warning} at {format_values(best['design'])}")
        )
    if status["core_hours"]:
        rows.append(("Cost so far", format_core_hours(status["core_hours"])))
    for run in status["runs"][:_MOST_RUNS_SHOWN]:
        step, fallback = f"step {run['step']}, " * bool(run["step"]), ", fallback" * run["fallback"]
        rows.append((f"Run {run['id']}", f"{step}attempt {run['attempt']}{fallback}"))
    if rest := Counter(run["step"] or "a repeat" for run in status["runs"][_MOST_RUNS_SHOWN:]):
        rows.append(("Other runs", ", ".join(f"{count} in {step}" for step, count in rest.items())))
    for role in ("controller", "worker"):
        jobs = Counter(
            job["state"] + f" ({job['reason']})" * bool(job["reason"])
            for job in status["jobs"]
            if job["role"] == role
        )
        if jobs:
            rows.append((f"{role.title()} jobs", ", ".join(f"{n} {s}" for s, n in jobs.items())))
    for run in status["under_way"][:_MOST_RUNS_NAMED]:
        age = format_duration(max(0.0, time.time() - run["since"]))
        rows.append(("Under way", f"run {run['id']} for {age} on {run['worker']}: {run['folder']}"))
    for reason, count in status["failures"].items():
        rows.append(("Failed", f"{count}: {shorten(reason, _LONGEST_REASON)}"))
    labels = ["", *(label for label, _ in rows)]
    lines = [
        f"{'' if label == labels[n] else label:<16}{text}" for n, (label, text) in enumerate(rows)
    ]
    return [printable(line) for line in lines + status["message"].splitlines()]


def _describe_runs(status: Mapping[str, Any]) -> str:
    spent, budget = status["spent"], status["budget"]
    share = f"{spent:g} of {budget}" if spent <= budget else f"{spent:g} (the budget is {budget})"
    runs = ", ".join(f"{status[kind]} {kind}" for kind in ("done", "failed", "running"))
    extras = {"imported": status["imported"], "for verification": status["verification"]}
    return f"{share}: {runs}" + "".join(f"; {n} {kind}" for kind, n in extras.items() if n)
