"""Speed and memory, beside NumPy, OpenTURNS and stochastic."""
