"""Kriging: kernels, fitting, and predictions with gradients.

An output is warped and standardised into a latent value, which is modelled as a Gaussian process
on inputs scaled to about [-1, 1]:

    covariance = variance * (1 + share[0] * kernel + sum(share[g] * trend group g) + nugget * I)

The kernel's amplitude may be tilted, to grow or decay across the inputs.

| Symbol | Name in the code | Shape  | Meaning                                               |
|--------|------------------|--------|-------------------------------------------------------|
| Z      | `samples`        | (n, d) | inputs at which the solver has run                    |
|        | `values`         | (n,)   | its output there                                      |
|        | `latent`         | (n,)   | that output, warped and standardised                  |
| z      | `points`         | (m, d) | inputs at which to predict                            |
| l      | `lengths`        | (d,)   | the kernel's length scale for each input              |
| s²     | `variance`       |        | the scale of the whole covariance                     |
|        | `shares`         | (7,)   | of it, for the kernel and each group of trend terms   |
|        | `nugget`         |        | of it, for noise and rounding error                   |
| K      | `prior`          | (n, n) | the samples' covariance, in units of s²               |
| L      | `factor`         | (n, n) | its lower Cholesky factor; `whiten` multiplies by L⁻¹ |
|        | `weights`        | (n,)   | K⁻¹ latent                                            |
"""
