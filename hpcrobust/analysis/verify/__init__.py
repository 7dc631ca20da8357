"""Try to refute a recommendation on the solver itself, in rounds: runs out, results in.

| Module       | Job                                                                    |
|--------------|------------------------------------------------------------------------|
| `verifier`   | Asks each probe for scenarios, round by round, and writes the record.  |
| `claims`     | Runs a verifier for each of several objectives, on shared runs.        |
| `cases`      | Turns scenarios into solver runs, and their results into quantities.   |
| `probe`      | What every way of measuring a robust value provides.                   |
| `worst_case` | The probe that searches for worse scenarios.                           |
| `averages`   | The probes for a mean, with or without sigmas.                         |
| `failures`   | The probe for a quantile, a CVaR or a yield.                           |
| `correction` | A model of the measured results at this one design.                    |
| `judgement`  | When a measurement confirms or refutes a stated value.                 |
"""
