"""Sample means of vectors."""
