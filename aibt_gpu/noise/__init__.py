"""Models of a signal's noise, in plain array code that knows no backend and no wavelet plan.

`auto.find` is the way in, and `docs/noise.md` explains the decision. Sigma is settled here: no later stage of
the pipeline changes it.
"""
