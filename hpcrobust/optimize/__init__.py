"""Choosing the next solver runs. Nothing here knows of Dask or of disks.

Every study is: minimise over designs a risk, over scenarios, of a cheap formula of the solvers'
outputs, subject to constraints of the same form.

| Name        | Last axis            | Meaning                                                  |
|-------------|----------------------|----------------------------------------------------------|
| `design`    | design variables     | the nominal design, scaled to [0, 1]                     |
| `scenario`  | sources of error     | each in [-1, 1] if bounded, in standard deviations if not |
| `built`     | all variables        | the values as built, in the user's units                 |
| `point`     | a component's inputs | what its surrogate sees, scaled to about [-1, 1]         |
| `quantity`  | (an index)           | 0 is the cost; the others are constraints' violations    |
"""
