"""Plain versions of the kernels: one replicate at a time, in ordinary Python.

Each draws the same random numbers as its kernel, so the two must give the same path. They share
only the symbolic process with the kernels; SciPy solves the ODEs and inverts the distributions.
"""
