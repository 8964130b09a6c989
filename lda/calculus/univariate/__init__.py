"""Functions of one variable: zeros, limits, solution sets and global minima."""
