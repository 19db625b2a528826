"""One family of signal models, set up alone as the pipeline would."""

from functools import cache

import numpy as np
import pywt

from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.arguments import check_call
from aibt_gpu.denoising.prepare import prepare
from aibt_gpu.denoising.records import Models, Run
from aibt_gpu.transform.wavelets import filters

ONE_MODEL = Models(np.zeros(1, int), np.zeros(1, int))


def basis_for(family, y, backend=None, **settings):
    """The noise is white with a sigma of 1, unless `noise` is given."""
    call = check_call(y, Settings(**settings), sigma=None if "noise" in settings else 1.0)
    return family(
        Run(backend or CpuBackend(1), call.options, 1 << 27), prepare(call.inputs, call.options).readings
    )


@cache
def _bank(name):
    low, high = filters(name)
    return pywt.Wavelet(name, filter_bank=[low, high, low[::-1], high[::-1]])


def analyse(signals, name, shifts):
    """Give, by PyWavelets, the detail coefficients of each row under some `circular_shifts`."""
    rows, n = signals.shape
    values = np.empty((rows, shifts.starts[-1]))
    smooth, span = signals[:, None, :], 1
    for level in reversed(range(n.bit_length() - 1)):
        # Variant v of the next level comes from variant v mod span, moved one place if bit `span` says so.
        variants = np.arange(min(2 * span, len(shifts.offsets)))
        moved, smooth = shifts.offsets[variants] & span > 0, smooth[:, variants % span]
        smooth[:, moved] = np.concatenate([smooth[:, moved, 1:], smooth[:, moved, :1]], axis=-1)
        smooth, detail = pywt.dwt(smooth, _bank(name), "periodization", axis=-1)
        values[:, shifts.starts[level] : shifts.starts[level + 1]] = detail.reshape(rows, -1)
        span *= 2
    return values
