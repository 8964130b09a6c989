"""Problems, schemes and plans as plain data, and problem files."""
