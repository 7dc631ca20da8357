"""The models among which the evidence chooses, and what a fit may spend on choosing."""

from dataclasses import dataclass
from typing import Literal

Noise = float | Literal["fit"]


@dataclass(frozen=True)
class ModelOptions:
    kernels: tuple[str, ...] = ("gaussian", "matern52", "matern32")
    """The correlation functions, of which the first is the start."""

    warps: tuple[str, ...] = ("plain", "log")
    """The ways to bend an output before it is modelled."""

    trend_terms: int = 250
    """The polynomial trend takes groups of terms while it has no more than this. 0 for none."""

    sparse_trend: bool = True
    """Whether a few of the trend's terms may stand for all."""

    tilt: bool = True
    """Whether the amplitude may grow across the inputs."""

    log_inputs: bool = True
    """Whether inputs that span a wide ratio may be taken in logarithms."""

    metric_rank: int = 10
    """The directions in which the outputs vary fastest that the kernel may learn. 0 for none."""

    typical_length: float = 0.5
    """The centre of the length scales' prior for one input. It grows with the root of their number
    (Hvarfner, Hellsten and Nardi 2024)."""

    handicap: float = 4.0
    """The evidence, in nats, that a warp, a metric or a sparse trend must add."""

    rough_handicap: float = 0.1
    """The same for a rough kernel, for each run. Runs that crowd around a design favour it a little
    even on a smooth output, whose slopes it then gives less well."""

    refit_growth: float = 0.07
    """The share by which the results grow between refits, which are at most 8 results apart."""

    most_refits: int = 3
    """In a row, after many results at once, as from a round or an import."""

    evaluations: int = 8
    """Of the likelihood, in one descent. A cheap alternative gets twice as many."""

    cheap_rows: int = 128
    """Up to this number of rows a likelihood is cheap, and every refit tries an alternative."""

    fitted_rows: int = 320
    """The most rows on which hyperparameters are fitted. A fit costs their cube."""

    fitted_columns: int = 6
    """The most outputs on which they are fitted. They count as at most half as many independent."""

    latest_runs: int = 40
    """On which errors are measured. Fewer follow the search more closely, and vary more."""


# Ordinary Kriging, which the published baselines use.
ORDINARY = ModelOptions(
    ("gaussian",),
    ("plain",),
    trend_terms=0,
    tilt=False,
    metric_rank=0,
    evaluations=12,
    latest_runs=10**6,
)
