"""Add earlier results to a campaign: all of them or none, and none of them twice."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hpcrobust.campaign.exchange.earlier_campaign import read_campaign
from hpcrobust.campaign.exchange.earlier_results import EarlierResults, EarlierRun
from hpcrobust.campaign.exchange.earlier_table import read_sweep
from hpcrobust.campaign.exchange.repeats import check_agreement, not_among
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import OpenCampaign, edit_campaign
from hpcrobust.campaign.store.edits import list_keys
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.privacy import close_folder, closed_bits
from hpcrobust.errors import InputError, suggest
from hpcrobust.study import Study
from hpcrobust.study.limits import MAX_RUNS
from hpcrobust.text import shorten


@dataclass(frozen=True)
class Imported:
    """What an import did."""

    added: list[EarlierRun]
    known: int  # results that the campaign had already
    notes: list[str]


def import_results(
    study: Study,
    source: Path,
    folder: Path,
    *,
    ignore: Collection[str] = (),
    sheet: str | None = None,
    same_solver: bool = False,
) -> Imported:
    """Add a table, or another campaign's folder, to the campaign in ``folder``.

    ``ignore`` names columns and constants that play no part. Raises ``InputError``.
    """
    try:
        earlier = _read(source, study, ignore, sheet)
        if not earlier.results:
            raise ValueError(" ".join(["there is nothing to import.", *earlier.notes]))
        if earlier.other_solver and not same_solver:
            raise ValueError(
                f"its runs were made with another solver: {list_keys(earlier.other_solver)} "
                "differs. If that does not alter the results, add --same-solver"
            )
        earlier.notes += _check_ranges(study, earlier.results)
        # Refused before a new campaign's folder is made, and again against what is stored.
        check_agreement(study, [], earlier.results)
        with edit_campaign(folder, study, same_solver=same_solver) as campaign:
            stored = [
                EarlierRun(
                    f"evaluation {row.id}",
                    row.component,
                    row.solver_inputs(study),
                    row.outputs or None,
                )
                for row in campaign.store.rows.values()
                if row.status != "pending"
            ]
            new = list(not_among(earlier.results, stored))
            if new and len(stored) + len(new) > MAX_RUNS:
                raise ValueError(f"the campaign would hold more than the limit of {MAX_RUNS} runs")
            check_agreement(study, stored, new)
            _note_source(campaign, source, earlier)
            campaign.store.add_imported((r.component, r.inputs, r.results) for r in new)
    except ValueError as error:
        message = str(error) if isinstance(error, InputError) else f"{source}: {error}"
        stop = "" if message.endswith((".", "?")) else "."
        raise InputError(f"{message}{stop} Nothing was imported.") from None
    return Imported(new, len(earlier.results) - len(new), earlier.notes)


def _note_source(campaign: OpenCampaign, source: Path, earlier: EarlierResults) -> None:
    """Another campaign's runs tie this one to their solver, and private results stay private."""
    layout, record = campaign.layout, campaign.solver.record
    close_folder(layout.root, closed_bits([source], layout.root))
    if changes := {f"{key} in {source.name}": how for key, how in earlier.other_solver.items()}:
        record = record.excusing(changes, len(campaign.store.rows))
    replace(record, borrowed=sorted({*record.borrowed, *earlier.solved})).write(layout)


def _read(source: Path, study: Study, ignore: Collection[str], sheet: str | None) -> EarlierResults:
    for part in study.components.values():
        for name in set(ignore) & {*part.inputs, *part.outputs}:
            raise InputError(f"--ignore {name}: {study.key_of(part.name)} needs it")
    if not source.is_dir():
        return read_sweep(source, study, ignore, sheet)
    if source.name == Layout(source).samples.name:
        source = source.parent
    return read_campaign(Campaign.read(source), study, ignore)


def _check_ranges(study: Study, results: Sequence[EarlierRun]) -> Iterator[str]:
    """Runs outside the ranges still inform the surrogate, but the user should know of them."""
    for part in study.components.values():
        runs = [run for run in results if run.component == part.name]
        texts = study.text_inputs(part)
        for name, choices in texts.items():
            if unknown := sorted({run.inputs[name] for run in runs}.difference(choices)):
                yield (
                    f"'{name}' has no choice {shorten(unknown[0])!r}. Such runs are stored, and "
                    f"count once it is one. {suggest(unknown[0], choices)}"
                )
        for index, name in enumerate(part.inputs if runs else ()):
            if name in texts:
                continue
            feeds = [study.variables[use.variables[index]] for use in part.uses]
            for run in runs if any(getattr(feed, "scale", "") == "log" for feed in feeds) else ():
                if run.inputs[name] <= 0:
                    raise ValueError(f"{run.place}: '{name}' has a log scale, so must be above 0")
            # A variable fixed at one value is left out: its errors put every run beside that value.
            ends = [end for feed in feeds for end in feed.range or () if len(feed.numbers) != 1]
            if ends and not any(min(ends) <= run.inputs[name] <= max(ends) for run in runs):
                span = f"[{min(ends):g}, {max(ends):g}]"
                yield f"Every '{name}' lies outside {span}."
