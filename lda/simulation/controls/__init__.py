"""Sample means under a control, step by step."""
