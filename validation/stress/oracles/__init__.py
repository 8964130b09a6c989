"""Reference answers from mpmath, NumPy and SciPy. Nothing here imports lda."""
