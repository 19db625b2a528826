"""The paper's prior and its exact sampler, on the coefficients of any orthonormal `Basis`.

Nothing in the fit (`binned`, `em` and `trial`) needs to be exact, since the draws are exact given whatever it
returns. So it works on few shifts and on binned magnitudes, and its random streams are never those of the
draws.
"""
