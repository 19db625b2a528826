"""Noise models. A kind is a module with a function from `Observed` to `NoiseFit`; `kinds` lists them."""
