"""The third stage: choose the prior and the wavelets' weights from the data (empirical Bayes).

Nothing here needs to be exact, since the draws are exact given whatever it returns. So it works on few
shifts and on binned magnitudes, and its random streams are never those of the draws.
"""
