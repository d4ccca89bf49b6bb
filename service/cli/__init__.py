"""The command line."""

import os

# Before numpy loads. The matrices here are small, and idle threads that spin would triple their cost.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
