"""Noise models. A kind is a module that takes `Observed` signals to their `NoiseFit`s; `kinds` lists them."""
