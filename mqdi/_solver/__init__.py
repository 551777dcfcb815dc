"""The numerical core. It knows NumPy, SciPy and Numba, and nothing of labels."""
