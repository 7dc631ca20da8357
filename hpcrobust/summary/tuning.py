"""How much tuning the parts need, and what it gains."""

from hpcrobust.analysis.findings import Findings
from hpcrobust.optimize.answer.tuning import SHARE_LEFT_OUT
from hpcrobust.summary.blocks import Block, Paragraph, TextTable
from hpcrobust.summary.comparison import value_text
from hpcrobust.summary.names import measure_name, unit_of, with_unit
from hpcrobust.summary.numbers import design_text, variable


def describe_tuning(findings: Findings) -> list[Block]:
    """Nothing for a study without tuned variables."""
    study, best, untuned = findings.study, findings.recommendation, findings.untuned
    if not best.tuning:
        return []
    used = (
        f"Used by {1 - 2 * SHARE_LEFT_OUT:.0%} of parts"
        if findings.space.is_normal.any()
        else "Used"
    )
    rows = [["Tuned", "Unit", "Available", used]]
    for name, ends in best.tuning.items():
        span = " to ".join(dict.fromkeys(variable(study, name, end) for end in ends))
        rows.append([name, unit_of(study, name), study.tuned[name].describe(), span])
    if untuned is None:
        return [TextTable(rows)]
    value = with_unit(study, value_text(findings, untuned))
    where = design_text(study, untuned.design)
    text = f"the best {measure_name(study)} would be {value}, at {where}"
    if not untuned.feasible:
        text = "no design is known that meets every constraint"
    return [TextTable(rows), Paragraph(f"With one setting for all parts, {text}.")]
