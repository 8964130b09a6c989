"""Sample means on the line."""
