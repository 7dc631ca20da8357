"""Sizes past which a study is refused. docs/study-file.md lists them."""

MAX_VARIABLES = 50
MAX_VARIABLES_WITH_GRADIENTS = 200
MAX_CHOICES = 10_000
MAX_TEXT_CHOICES = 100
MAX_ELEMENTS = 10_000
MAX_SAMPLES = 100_000
MAX_RUNS = 20_000
MAX_WORKERS = 1024
MAX_STUDY_BYTES = 2**20
MAX_FORMULA_LENGTH = 20_000
MAX_FORMULA_DEPTH = 64
# Each build is tuned from a grid over all of them.
MAX_TUNED = 4
