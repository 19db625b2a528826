"""From a noisy signal to its estimate and bands, by way of a transform, a fit and exact draws."""
