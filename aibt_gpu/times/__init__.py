"""Going between uneven times, gaps and ends, and the even grid that wavelets need."""
