"""The verbs and their results: the only place where theory meets simulation."""
