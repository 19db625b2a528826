import shutil

import pytest

from aibt_gpu.backends.cuda.device import CupyDevice, NoGpuError
from tests.emulator import Emulator
from tests.support import needs


@pytest.fixture
def emulator():
    needs(shutil.which("g++"), "g++, for the CUDA emulator")
    return Emulator


@pytest.fixture(params=["emulator", "gpu"])
def device(request):
    if request.param == "emulator":
        return request.getfixturevalue("emulator")()
    try:
        return CupyDevice()
    except NoGpuError:
        pytest.skip("no GPU: the CUDA kernels did not run on hardware")
