"""Each mistake names its key, what is wrong and what to write instead."""

import tomllib

import pytest

from hpcrobust import InputError, Study

SINGLE = """
design = { width = [1, 2], gap = [1, 2] }
uncertain = { depth = [0, 1] }
constants = { light = 0.6, label = "a" }
simulator = { outputs = ["gain", "loss"] }
objective = { maximize = "gain" }
"""
SYSTEM = """
design = { g1 = [1, 2], g2 = [1, 2] }
uncertain = { etch = { range = [-1, 1], shifts = { g1 = 1 } } }
objective = { maximize = "outer.k" }
[components.coupler]
inputs = ["gap"]
outputs = ["k"]
uses = { outer = { gap = "g1" }, inner = { gap = "g2" } }
"""


def refusal(base, changes):
    """The message for a study with each `dotted.key = value` set, or each `-dotted.key` gone."""
    data = tomllib.loads(base)
    for change in changes.split(" AND "):
        key, _, value = change.partition(" = ")
        *parents, last = key.lstrip("-").split(".")
        table = data
        for parent in parents:
            table = table.setdefault(parent, {})
        if key.startswith("-"):
            del table[last]
        else:
            table[last] = tomllib.loads(f"value = {value}")["value"]
    with pytest.raises(InputError) as error:
        Study.from_dict(data)
    return str(error.value)


def cases(text):
    return [tuple(map(str.strip, line.split(" => "))) for line in text.strip().splitlines()]


TABLES = """
desing = {} => desing: unknown key. Did you mean 'design'?
-design => design: is missing
design = {} => design: is empty
design = 3 => design: should be a table, not 3
-objective => objective: is missing
-simulator => simulator: give either [simulator] or [components.NAME]
components.a = { outputs = "k" } => simulator: give either [simulator] or [components.NAME]
system = { python = "ring.py" } => system.python: should be 'file.py:function'
constants.when = 2024-01-01 => constants.when: should be a finite number, text
constants.light = nan => constants.light: should be a finite number, text
constants.gap = 1 => constants.gap: the name 'gap' is taken by design.gap
uncertain.gain = [0, 1] => the name 'gain' is taken
design.evaluation = [0, 1] => the name 'evaluation' is taken
design.2x = [0, 1] => design.2x: '2x' is no name: use a letter
design._x = [0, 1] => design._x: '_x' is no name
"""
VARIABLES = """
design.gap = 1.5 => design.gap: should be [low, high]; a fixed value belongs under [constants]
design.gap = [1, 2, 3] => design.gap.range: should be two numbers, [low, high], not [1, 2, 3]
design.gap = [2, 1] => design.gap.range: low must be below high: write [1, 2]
design.gap = [1, 1] => design.gap.range: low equals high
design.gap = [1, inf] => design.gap.range: should be a finite number, not inf
design.gap = [-1e308, 1e308] => design.gap.range: is too wide
design.gap = [1, "wide"] => design.gap.range: should be a number, not 'wide'
design.gap = [false, true] => design.gap.range: should be a number, not false
design.gap = { choices = ["a", 1] } => gap.choices: should be all text or all numbers
design.gap = { choices = [1, 2, 1] } => gap.choices: 1 is listed twice
design.gap = { choices = ["a", "b"], tolerance = 1 } => gap.tolerance: is for numbers
design.gap = { choices = ["a", "b"], start = "c" } => design.gap.start
design.gap = { choices = ["a", "b"] } AND objective.maximize = "gain * gap" => 'gap' is text
design.gap = { range = [1, 2], value = 1 } => gap.value: give either range or value
design.gap = { range = [1, 2], series = "E25" } => gap.series: 'E25' is no series
design.gap = { range = [1.1, 1.2], series = "E3" } => gap.series: has no value in the range
design.gap = { range = [1, 2], series = "E6", start = 1.4 } => The nearest is 1.5
simulator.requires = ["gain <= 1"] => 'gain' is an output, so this belongs under objective
simulator.requires = ["gap = width"] => write == for an equality
simulator.requires = ["gap == depth"] => cannot hold in every build, since 'depth' varies
design.gap = { unit = "um" } => design.gap.range: is missing
design.gap = { range = [1, 2], unit = 3 } => design.gap.unit: should be text in quotes, not 3
design.gap = { range = [1, 2], tolerence = 1 } => tolerence: unknown key. Did you mean 'tolerance'?
design.gap = { range = [1, 2], tolerance = -1 } => gap.tolerance: should be a positive number or
design.gap = { range = [1, 2], tolerance = "100%" } => gap.tolerance: should be a positive number
design.gap = { range = [1, 2], tolerance = "1%", sd = 1 } => gap.sd: write sd and tolerance alike
uncertain.u = { distribution = "weibull", mean = 0, sd = 1 } => u.mean: should be above 0
uncertain.u = { distribution = "gumbel", mean = 0, sd = 1 } => a gumbel error has no worst case
uncertain.u = { distribution = "gumbel", mean = 0, sd = 1, tolerance = 1 } => only a normal
design.gap = { range = [0, 2], scale = "log" } => gap.scale: a log scale needs a range above 0
design.gap = { range = [1, 2], scale = "lgo" } => 'lgo' is not a choice here. Did you mean 'log'?
design.gap = { range = [1, 2], step = 0 } => gap.step: should be greater than 0, not 0
design.gap = { range = [1, 2], step = 3 } => gap.step: is wider than the range
design.gap = { range = [1, 2], sd = 0.1 } => design.gap.sd: a normal error has no worst case
uncertain.depth = { mean = 1, sd = 1 } => uncertain.depth.sd: a normal error has no worst case
uncertain.depth = { mean = 1 } => uncertain.depth: give either range = [low, high], or both
uncertain.depth = { range = [0, 1], sd = 1 } => uncertain.depth: give either range
uncertain.depth = { range = [0, 1], shifts = { gapp = 1 } } => shifts.gapp: is no design variable
"""
SIMULATOR = """
-simulator.outputs => simulator.outputs: is missing
simulator.outputs = [] => simulator.outputs: is empty
simulator.outputs = [1] => simulator.outputs: should be a list of names
simulator.outputs = ["gain", "gain"] => simulator.outputs: 'gain' is listed twice
simulator.outputs = { gain = { regexp = "a" } } => gain.regexp: unknown key. Did you mean 'regex'?
simulator.outputs = { gain = { regex = "(" } } => gain.regex: is no regular expression: missing )
simulator.outputs = { gain = { regex = "a", column = "b" } } => give either regex or column
simulator.outputs = { gain = { file = "../a" } } => gain.file: should name a file inside the folder
simulator.output_file = "/tmp/a" => simulator.output_file: should name a file inside the folder
simulator.command = "" => simulator.command: is empty
simulator.command = [] => simulator.command: is empty
simulator.command = 3 => simulator.command: should be one string or a list of arguments, not 3
simulator.command = ["a", ["b"]] => simulator.command: should be text in quotes, not ['b']
simulator.command = "a 'b" => simulator.command: cannot be split into arguments: no closing quot
simulator.command = "a > b" => simulator.command: runs without a shell, so '>' cannot work
simulator.command = "a | b" => simulator.command: runs without a shell, so '|' cannot work
simulator.command = "a 2>&1" => simulator.command: runs without a shell, so '2>&1' cannot work
simulator.command = "a\\u0000" => simulator.command: holds a null character
simulator.command = "a" AND simulator.python = "a:b" => give either command or python, not both
simulator.python = "a:b" AND simulator.protocol = "dakota" => simulator.protocol: is for a command
simulator.protocol = "dacota" => simulator.protocol: 'dacota' is not a choice here. Did you mean
simulator.noise = -1 => simulator.noise: should be a standard deviation of 0 or more, or "fit"
simulator.timeout = "soon" => simulator.timeout: 'soon' is no duration
simulator.retry_on = [" "] => simulator.retry_on: is empty
simulator.files = 3 => simulator.files: should be a list, not 3
simulator.max_parallel = 0 => max_parallel: should be greater than or equal to 1, not 0
simulator.inputs = ["light"] => simulator.inputs: names no design or uncertain variable
simulator.inputs = ["gap", "gap"] => simulator.inputs: 'gap' is listed twice
simulator.inputs = ["widht"] => simulator.inputs: 'widht' is no variable. Did you mean 'width'?
"""
ARRAYS = """
axes.f = [1, 2] => axes.f: should be { range = [low, high], count = ... } or { values
axes.f = {} => axes.f: give either range and count, or values
axes.f = { values = [1, 2], count = 2 } => axes.f: give either range and count, or values
axes.f = { range = [1, 2] } => axes.f.count: is missing
axes.f = { range = [1, 2], count = 1 } => axes.f.count: should be greater than or equal to 2
axes.f = { range = [1, 2], count = 10001 } => axes.f.count: should be less than or equal to 10000
axes.f = { range = [1, 1.000000000000001], count = 99 } => count: is too large for so narrow
axes.f = { range = [0, 2], count = 3, scale = "log" } => f.scale: a log scale needs points above 0
axes.f = { values = [] } => axes.f.values: is empty
axes.f = { values = [1, 3, 2] } => f.values: should rise or fall throughout, but 2.0 follows 3.0
axes.f = { values = [1, 1] } => f.values: should rise or fall throughout, but 1.0 follows 1.0
axes.f = { values = ["a"] } => axes.f.values: should be a number, not 'a'
axes.light = { values = [1] } => axes.light: the name 'light' is taken by constants.light
axes.gain = { values = [1] } => the name 'gain' is taken by axes.gain
simulator.outputs = { gain = { axis = "f" } } => gain.axis: 'f' is no axis. Define it under [axes]
axes.f = { values = [1] } AND simulator.outputs = { gain = { axis = "ff" } } => Did you mean 'f'?
axes.f = { values = [1] } AND simulator.outputs = { a = { axis = "f", size = 2 } } => a.size: is 2,
simulator.outputs = { gain = { size = 0 } } => gain.size: should be greater than or equal to 1
simulator.outputs = { gain = {}, a = { size = 10000 } } => outputs: 10001 elements over all outputs
simulator.outputs = { gain = { bounds = 1 } } => gain.bounds: should be two numbers, [low, high]
simulator.outputs = { gain = { bounds = [1, 0] } } => gain.bounds: low must be below high
simulator.outputs = { gain = { bounds = [0, nan] } } => gain.bounds: should be numbers; write inf
simulator.outputs = { gain = { bounds = [0, true] } } => gain.bounds: should be a number, not true
simulator.outputs = { gain = { column = "a", axis_column = "b" } } => axis_column: needs column,
simulator.fail_on = [""] => simulator.fail_on: is empty
"""
OBJECTIVE = """
objective = {} => objective: give minimize or maximize
objective.minimize = "gain" => objective.minimize: 'gain' is an objective twice
objective.minimize = ["loss", 2] => objective.minimize: should be text in quotes
objective.minimize = ["loss", "los"] => objective.minimize: 'los' is unknown
objective.minimize = ["loss", "gap", "width", "depth"] => 5 objectives, and the limit is 4
objective.unit = ["dB", "mm"] => objective.unit: give one unit, or one for each of these in turn
objective.minimize = "loss" AND run.stop_within = 1 => run.stop_within: is in the units of one
objective.maximise = "loss" => objective.maximise: unknown key. Did you mean 'maximize'?
objective.maximize = "gian" => objective.maximize: 'gian' is unknown. Did you mean 'gain'?
objective.maximize = "zzz" => 'zzz' is unknown. Valid: gain, loss, width, gap, depth, light.
objective.maximize = "label" => objective.maximize: 'label' is not a number
objective.maximize = "gain ^ 2" => objective.maximize: unexpected '^' at character 6
objective.constraints = ["loss"] => 'loss' compares nothing
objective.constraints = ["los < 1"] => objective.constraints: 'los' is unknown. Did you mean 'loss'?
objective.constraints = { require = "loss < 1", probability = 0.9 } => a probability needs measure
objective.constraints = { require = "loss < 1", probability = 2 } => less than or equal to 0.999
objective.measure = "worstcase" => is not a choice here. Did you mean 'worst-case'?
objective.edges = "zero" => objective.edges: "zero" needs measure = "expected"
objective.measure = "expected" AND objective.tolerances = "ball" => "ball" needs measure = "worst
"""
SETTINGS = """
run.budget = 0 => run.budget: should be greater than or equal to 1, not 0
run.budget = 1.5 => run.budget: should be a whole number, not 1.5
run.budget = true => run.budget: should be a number, not true
run.budget = 1000000 => run.budget: should be less than or equal to 20000
run.workers = "many" => run.workers: should be a whole number, not 'many'
run.workers = 5000 => run.workers: should be less than or equal to 1024
run.seed = -1 => run.seed: should be greater than or equal to 0
run.stop_within = 0 => run.stop_within: should be greater than 0
slurm.memory = "lots" => slurm.memory: 'lots' is no amount of memory
slurm.controller.walltime = "1:2:3:4" => slurm.controller.walltime: '1:2:3:4' is no duration
slurm.partion = "low" => slurm.partion: unknown key. Did you mean 'partition'?
"""
WIRING = """
objective.maximize = "k" => 'k' is unknown. Name its use: outer.k or inner.k.
objective.maximize = "outter.k" => 'outter.k' is unknown. Did you mean 'outer.k'?
components.coupler.uses.outer.gapp = "g1" => uses.outer.gapp: is no input of this solver. Did you
components.coupler.uses.outer.gap = "g3" => coupler.uses.outer.gap: 'g3' is no variable
components.coupler.uses.outer.gap = "etch" => 'etch' shifts design variables, so it is no input
components.coupler.uses.outer = {} => 'gap' is no variable and use 'outer' does not set it
components.coupler.inputs = ["gap", "w"] => 'w' is no variable and use 'outer' does not set it
components.coupler.outputs = ["gap"] => components.coupler.inputs: the name 'gap' is taken
"""


@pytest.mark.parametrize(
    "case",
    cases("".join(t[1:] for t in (TABLES, VARIABLES, SIMULATOR, ARRAYS, OBJECTIVE, SETTINGS))),
    ids=lambda case: case[0],
)
def test_mistake(case):
    assert case[1] in refusal(SINGLE, case[0])


@pytest.mark.parametrize("case", cases(WIRING), ids=lambda case: case[0])
def test_mistake_in_a_system(case):
    assert case[1] in refusal(SYSTEM, case[0])


def test_a_constraint_under_normal_error_needs_a_probability():
    changes = (
        'objective.measure = "expected" AND uncertain.depth = { mean = 0, sd = 1 } AND '
        'objective.constraints = "loss < 1"'
    )
    assert '{ require = "loss < 1", probability = 0.95 }' in refusal(SINGLE, changes)


def test_too_many_variables():
    changes = " AND ".join(f"design.v{index} = [0, 1]" for index in range(48))
    assert "design: 51 variables, and the limit is 50" in refusal(SINGLE, changes)
