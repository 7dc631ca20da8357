"""The choices that shape a search. benchmarks/ablation.py measures what each is worth."""

from dataclasses import dataclass, field

from hpcrobust.surrogate.options import ModelOptions


@dataclass(frozen=True)
class Options:
    model: ModelOptions = field(default_factory=ModelOptions)

    # The surrogates

    groups: int = 8
    """Arrays are split until a solver has this many kernels. More fit better, and cost more.
    With over twice as many outputs, neighbouring ones share a kernel as an array's elements do."""

    window_per_input: int = 14
    """The runs nearest the incumbent that a local model holds, between 60 and 400 in all. More tell
    more, until the far ones bend the model."""

    most_runs: int = 640
    """That a model of the whole space holds. An error costs their square, and a fit their cube."""

    gradient_runs: int = 20
    """Whose gradients a model holds, or as many as make 200 to 600 derivatives."""

    mesh: bool = True
    """Whether to look for a mesh to which the solver rounds its inputs."""

    # Global or local

    global_inputs: tuple[int, int] = (3, 10)
    """Up to the first number of inputs the search is of the whole space, and beyond the second it
    is local. Between them the runs decide."""

    global_designs: float = 2.0
    """The runs that they need to decide, in initial designs."""

    narrowing: float = 0.075
    """The initial design covers this share less of each range for each input beyond two, down to
    the middle 40%. In many inputs a few runs over the whole space give no slopes, and engineers
    centre their ranges on a design that they believe in."""

    predictable: float = 0.05
    """The search stays global while leave-one-out errors are below this share of the spread."""

    # The whole space

    confident: float = 3e-3
    """The surrogates are confident once the best score is below this share of the cost's spread."""

    rough_every: int = 3
    """Then one run in this number is chosen under a rough kernel, to look between the runs."""

    knowledge_gradient: bool = True
    """Whether every other run for a mean is chosen by it. It converges sooner than Monte Carlo
    acquisition, but can overlook a second optimum."""

    # Trust regions

    first_radius: float = 0.2
    """As a share of each range. It is half that in more inputs than a global search serves."""

    radius_rates: tuple[float, float] = (0.85, 1.3)
    """After a poor step and after a good one. One run says little of a step, so they are gentle."""

    optimism: float = 1.0
    """The standard errors by which every third step hopes for better, which follows a valley."""

    tolerance: float = 0.01
    """A region has converged when two initial designs of runs gain less than this share."""

    start_designs: float = 1.5
    """The fresh runs of which the best starts the next region, in initial designs."""

    # Many runs at once

    wide: int = 8
    """From this number of runs in flight, a local search goes by Thompson sampling."""

    valleys: int = 6
    """The most designs that it improves side by side."""

    focusing: float = 0.6
    """Each valley gets (1 + rounds) to minus this power of the runs of the next better one."""

    radii: tuple[float, float] = (0.015, 0.5)
    """Between which each sample's box is drawn, evenly in the logarithm."""

    searches_per_batch: int = 24
    """A larger batch takes several runs from each search."""
