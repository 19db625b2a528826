"""Slow and obviously right samplers, to check `aibt_gpu` against.

Nothing here imports `aibt_gpu`, so that one mistake cannot hide in both.
"""
