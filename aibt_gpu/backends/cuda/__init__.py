"""The CUDA backend launches the kernels of the .cu files through CuPy."""
