"""Systems of equations, solved to any precision from a start in floats."""
