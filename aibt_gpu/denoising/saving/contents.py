"""The records inside a saved result. Their names and fields are part of the format.

A field may be added, at the end and with a default. Any other change needs a new format and a migration.
Pickled results name the records' modules too, so those must go on offering them.
"""

from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.corrections import Correction
from aibt_gpu.denoising.finish import Finish
from aibt_gpu.denoising.maps import Cycle, Hum, Scatter
from aibt_gpu.denoising.mixing import Mixing
from aibt_gpu.denoising.models.pspline import Coefficients
from aibt_gpu.denoising.noise_result import Noise, NoiseReading
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.posterior import Posterior
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.records import Fits, Fitted, Models, Readings, Units
from aibt_gpu.denoising.scales.angles import Circle
from aibt_gpu.denoising.scales.bounds import Within
from aibt_gpu.denoising.scales.logarithm import Exponential
from aibt_gpu.denoising.scales.stretches import Unseen
from aibt_gpu.model.prior import Parameters, Prior
from aibt_gpu.noise.model import NoiseModel
from aibt_gpu.times.spline import Spline
from aibt_gpu.times.transfer import Samples, Transfer
from aibt_gpu.transform.plan import Transform

RECORDS = (
    *(Noise, NoiseReading, Prior, Recipe, Settings),
    *(Posterior, Options, Transform, Cycle, Hum, Scatter, Mixing),
    *(Fitted, Readings, NoiseModel, Fits, Models, Parameters, Coefficients),
    *(Finish, Correction, Units, Transfer, Samples, Spline),
    *(Circle, Exponential, Unseen, Within),
)
