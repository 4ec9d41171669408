"""Settings of the whole process, which suit the command and would not suit a library."""

import gc
import os
import sys

# glibc's names for the options of mallopt.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    # NumPy would start a thread for each core, which only slows the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and rows of output make many objects, and next to no cycles. The imports alone make
    # about 50,000, and a short run is spared a search of them.
    gc.set_threshold(80_000)
    if sys.platform == "linux":
        import ctypes

        # Each batch frees megabytes of columns, and the next would fault them in again.
        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_M_TRIM_THRESHOLD, 64 << 20)
            mallopt(_M_MMAP_THRESHOLD, 16 << 20)
