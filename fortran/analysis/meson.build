# The analysis kernels' shared library.
