import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run in several processes
os.environ.setdefault("MPLBACKEND", "agg")
