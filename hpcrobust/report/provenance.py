"""The report's account of what made the results, from the campaign's folder alone."""

import shlex
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.manifest import Manifest
from hpcrobust.campaign.store.solver.finding import values_of
from hpcrobust.campaign.store.solver.record import SolverRecord
from hpcrobust.errors import InputError
from hpcrobust.report.sections import Section
from hpcrobust.study import Study
from hpcrobust.study.toml_file import toml_text
from hpcrobust.summary.blocks import Block, Listing, Paragraph, TextTable
from hpcrobust.text import read_text, shorten

_MOST_FILES, _MOST_DECKS, _MOST_LINES, _LONGEST_LINE = 30, 6, 120, 300
_LARGEST_DECK = 2**24


def provenance(campaign: Campaign) -> Section:
    layout = Layout(campaign.folder)
    record, tables = SolverRecord.read(layout), campaign.study.to_dict()
    tables.pop("slurm", None)  # which says nothing of the results, and may hold a token
    blocks = [
        *_solvers(campaign.study),
        *_versions(Manifest.read(layout)),
        *_files(record),
        Listing("The study", _head(toml_text(tables), 2 * _MOST_LINES)),
    ]
    names = [name for name, file in record.entries() if file.role == "template"]
    saved = [name for name, _ in record.entries() if name.startswith(".hpcrobust/")]
    for name in [*dict.fromkeys(names)][:_MOST_DECKS]:
        with suppress(InputError, OSError):
            blocks.append(Listing(name, _head(read_text(layout.copy_of(name), _LARGEST_DECK))))
    for name in dict.fromkeys(saved):  # a notebook's function has its source in the comments
        with suppress(InputError, OSError):
            lines = read_text(layout.copy_of(name), _LARGEST_DECK).splitlines()
            blocks.append(Listing(name, _head("\n".join(x[2:] for x in lines if x[:2] == "# "))))
    return Section("What made these results", blocks)


def _solvers(study: Study) -> Iterator[Block]:
    outputs = [["Output", "Unit", "Along"]]
    for name, part in study.components.items():
        solver = part.simulator
        commands = [*map(_line, values_of(solver, "command")), *filter(None, [solver.python])]
        subject = f"The solver of {name}" if study.is_system else "The solver"
        if commands:
            yield Paragraph(f"{subject} runs: {'; then '.join(commands)}")
        outputs += [[key, rule.unit, rule.axis or ""] for key, rule in solver.outputs.items()]
    if any(unit for _, unit, _ in outputs[1:]):
        yield TextTable(outputs[: _MOST_FILES + 1])


def _line(words: Sequence[str]) -> str:
    return " ".join(shlex.quote(word) if " " in word else word for word in words)


def _versions(manifest: Manifest) -> Iterator[Block]:
    for date, versions in manifest.versions.items():
        yield Paragraph(f"From {date} it was run with {versions}.")


def _files(record: SolverRecord) -> Iterator[Block]:
    files = {name: file for name, file in record.entries() if file.digest}
    rows = [
        [name, f"{file.size:,}", file.digest[:16], "solver/" * file.is_copied]
        for name, file in [*files.items()][:_MOST_FILES]
    ]
    if rows:
        yield TextTable([["File", "Bytes", "SHA-256 begins", "Copy in"], *rows])
    if len(files) > len(rows):
        yield Paragraph(f"solver.json lists all {len(files):,} files.")
    for entry in record.same_solver:
        date = time.strftime("%Y-%m-%d", time.localtime(entry["time"]))
        changes = "; ".join(f"{key} ({how})" for key, how in entry["changes"].items())
        yield Paragraph(
            f"On {date}, after {entry['runs']:,} runs, the user said with --same-solver that these "
            f"changes do not alter the results: {shorten(changes, 1000)}.",
            "warning",
        )


def _head(text: str, most: int = _MOST_LINES) -> str:
    lines = [line[:_LONGEST_LINE] for line in text.splitlines()]
    return "\n".join(lines[:most] + [f"... and {len(lines) - most:,} more"] * (len(lines) > most))
