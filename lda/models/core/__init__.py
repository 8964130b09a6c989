"""What every model provides: its notation, Λ with its domain, its support and its twists."""
