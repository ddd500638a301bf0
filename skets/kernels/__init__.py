"""The compiled core shared by all forecasters. It knows arrays and nothing else.

Kernels allocate nothing, raise nothing and never write to the data. Callers pass the buffers
and read a status.
"""

from skets.kernels import simd  # noqa: F401  (it registers the number types with numba)
