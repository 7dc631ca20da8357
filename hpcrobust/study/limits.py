"""Sizes past which a study is refused. docs/study-file.md lists them."""

MAX_VARIABLES = 50
MAX_ELEMENTS = 10_000
MAX_RUNS = 20_000
MAX_WORKERS = 1024
MAX_STUDY_BYTES = 2**20
MAX_FORMULA_LENGTH = 20_000
MAX_FORMULA_DEPTH = 64
