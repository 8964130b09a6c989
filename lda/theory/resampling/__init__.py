"""Sequential importance sampling with resampling.

`twist_sets` chooses the twists in the weights, `moments` and `drift` check them, and
 `plans` sizes the groups.
"""
