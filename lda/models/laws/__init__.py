"""Laws of independent draws: named, user-defined, or built from other laws."""
