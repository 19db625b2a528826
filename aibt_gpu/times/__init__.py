"""Uneven times, gaps and ends: between the samples that there are and the even grid that wavelets need."""
