"""Twists that depend on the time and on the sum so far (Dupuis and Wang, 2002)."""
