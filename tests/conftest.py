import gc

# As in the command: SymPy's many small objects make frequent collections slow.
gc.set_threshold(100_000)
