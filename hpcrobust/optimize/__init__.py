"""Choosing the next solver runs. Nothing here knows of Dask or of disks.

Every study is one problem, in which y are the solvers' outputs and f and g are cheap formulas:

    minimise over x   R_0[ f(y(b), b) ]    subject to   R_j[ g_j(y(b), b) ] <= 0,   b = b(x, u)

| Symbol | Name in the code | Shape           | Meaning                                         |
|--------|------------------|-----------------|-------------------------------------------------|
| x      | `design`         | (design vars,)  | the nominal design, scaled to [0, 1]            |
| u      | `scenario`       | (sources,)      | in [-1, 1] if bounded, else standard deviations |
| b      | `built`          | (variables,)    | the values as built, in the user's units        |
| z      | `point`          | (inputs,)       | what a component's surrogate sees, near [-1, 1] |
| y      | `table`          | (names, m)      | outputs and then variables, at m builds         |
| f, g   | `quantities`     | (quantities, m) | the cost to minimise, and violations (> 0: bad) |
| R      | `measure`        |                 | a risk measure over u: worst case, mean, ...    |
| R[f]   | robust `values`  | (quantities, m) | each quantity's measure, at m designs           |
| x*     | `incumbent`      | (design vars,)  | the best design so far, on the surrogates       |
|        | `active`         | (s, sources)    | scenarios that are worst, or nearly, for x*     |
|        | `quadrature`     | (s, sources)    | equally likely scenarios, for averages          |
|        | `scales`         | (quantities,)   | each quantity's spread over designs             |

A plural name has a leading axis with a row for each. N is a standard normal variable.
"""
