"""A seeded campaign of awkward problems, checked against oracles that share no code with lda."""
