"""One family of signal models, set up alone as the pipeline would."""

import numpy as np

from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.arguments import check_call
from aibt_gpu.denoising.prepare import prepare
from aibt_gpu.denoising.records import Models, Run

ONE_MODEL = Models(np.zeros(1, int), np.zeros(1, int))


def basis_for(family, y, backend=None, **settings):
    """The noise is white with a sigma of 1, unless `noise` is given."""
    call = check_call(y, Settings(**settings), sigma=None if "noise" in settings else 1.0)
    return family(Run(backend or CpuBackend(1), call.options, 1 << 27), prepare(call.inputs, call.options))
