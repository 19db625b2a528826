"""From a noisy signal to an estimate with bands: transform, fit, exact draws and summaries."""
