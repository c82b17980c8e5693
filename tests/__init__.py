import os

# The tests' matrices are small, and idle BLAS threads would spin on the cores of other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
