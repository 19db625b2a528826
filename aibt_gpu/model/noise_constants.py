"""The numbers that the noise models share with their kernels."""

# A frame's variance is seen over time, in its finest details, and over frequency, in its spectrum.
FRAME_HOP = 8  # samples from one frame to the next
FRAME_DETAILS = 16
MIDDLE_DETAILS_FIRST, MIDDLE_DETAILS_STOP = 6, 10  # ranks
FRAME_WIDTH = 32  # samples in its spectrum
FRAME_BINS = 15  # the highest of that spectrum's; the window leaks slow signal into the others
MIDDLE_BINS_FIRST, MIDDLE_BINS_STOP = 4, 9  # ranks among all of those but the lowest
LOW_BINS, HIGH_BINS = 5, 8

VARIANCE_STEP = 0.1  # of the grid of log variances on which a probe testifies
MOST_RANKED = 4096  # of a probe's energies, which are enough to place that grid

LAW_STEP = 1 / 128  # of the tables of a reading's log likelihood
LEAST_LOG_LIKELIHOOD = -60.0  # of a state, below that of the likeliest

# The pilot keeps a coefficient by its squared score, plus a share of each neighbour's.
NEIGHBOURS_SHARE = 0.25  # for two on each side, and for the next coarser level's
MOST_FROM_PARENT = 11 / 3
HALF_KEPT, SOFTNESS = 13.0, 1.5  # the middle and the scale of a logistic curve
