"""`python -m aibt_gpu` is the `aibt` command."""

import sys

from aibt_gpu.cli import main

sys.exit(main())
