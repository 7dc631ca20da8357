"""The shared model of ``shared/`` for a solver that gives gradients, or has cheap levels.

Each observation is a row: a run's value, or its derivative along one input, at one level.

| Symbol | Name in the code | Shape  | Meaning                                              |
|--------|------------------|--------|------------------------------------------------------|
|        | `known`          | (n, d) | which derivatives of which runs are used             |
|        | `slopes`         | (g, k) | those derivatives, by the points                     |
|        | `levels`         | (n,)   | each run's level of fidelity, from the cheapest      |
| v      | `is_value`       | (N,)   | 1 for a value's row and 0 for a derivative's         |
| t      | `directions`     | (N, d) | the unit vector of a derivative, or 0                |
| y      | `targets`        | (N, k) | what was observed, standardised; N = n + g           |
"""
