"""`python -m aibt_gpu` is the `aibt` command."""

from aibt_gpu.cli import script

script()
