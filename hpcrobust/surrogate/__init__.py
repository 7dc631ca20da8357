"""Kriging: one Gaussian process for values, gradients, levels of fidelity and many outputs.

Each output is warped and standardised into a latent value. The latent values are written as scores
on an orthonormal basis, and the scores follow a separable Gaussian process (Conti and O'Hagan 2010)
on inputs that are scaled to about [-1, 1]:

    cov(scores(z), scores(z')) = k(z, z') EᵀE,    k = the sum of the parts in parts/

| Symbol | Name in the code | Shape  | Meaning                                                |
|--------|------------------|--------|--------------------------------------------------------|
|        | `rows`           | N      | what was observed: a point, a level and k values       |
| z      | `points`         | (m, d) | inputs at which to predict                             |
| V      | `basis`          | (r, k) | the principal components of the latent values          |
|        | `scores`         | (N, r) | the latent values on that basis                        |
| K      | `matrix`         | (N, N) | the rows' covariance, with the nugget                  |
|        | `nugget`         |        | the share of k for noise, jitter and rounding error    |
| L      | `factor`         | (N, N) | K's lower Cholesky factor; `whiten` multiplies by L⁻¹  |
|        | `weights`        | (N, r) | K⁻¹ scores                                             |
| E      | `errors`         | (e, r) | the size of the scores' errors where the variance is 1 |
"""
