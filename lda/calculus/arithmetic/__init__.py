"""Numbers: exact constants, Arb balls, intervals and floats, all run from one tape."""
