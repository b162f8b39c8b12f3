"""One replicate: the habitat, its jump process, random streams and the kernels."""
