"""The CUDA backend: kernels in .cu files, launched through CuPy."""
