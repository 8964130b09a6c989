"""A lower boundary, alone or with an upper one, from the study of each as an upper boundary."""
