"""For each kind of problem, its exponents and its theorems as the checker states them."""
