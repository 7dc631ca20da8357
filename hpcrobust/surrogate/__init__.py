"""Kriging: kernels, fitting, and predictions with gradients.

An output is warped and standardised into a latent value, which is modelled as a Gaussian process
on inputs scaled to about [-1, 1]:

    covariance = variance * (1 + share[0] * kernel + sum(share[g] * trend group g) + nugget * I)

The kernel's amplitude may be tilted, to grow or decay across the inputs.

| Name      | Shape  | Meaning                                  |
|-----------|--------|------------------------------------------|
| `samples` | (n, d) | inputs at which the solver has run       |
| `latent`  | (n,)   | its warped, standardised output          |
| `points`  | (m, d) | inputs at which to predict               |
| `lengths` | (d,)   | the kernel's length scale for each input |
"""
