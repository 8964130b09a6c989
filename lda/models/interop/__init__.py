"""Laws and functions from SciPy, SymPy and NumPy."""
