"""Problems with free parameters: formulas, and the conditions under which a scheme is efficient."""
