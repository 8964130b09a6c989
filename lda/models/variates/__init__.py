"""Random variates and their sums, drawn in bounded memory."""
