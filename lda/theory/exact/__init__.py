"""The distribution of a scalar sum at one n, to correct digits and with no simulation.

`laws.transform_of` turns a law into a `transform.Transform`, `tail.Tail` inverts that at one
level, and `distribution.Distribution` combines tails into regions.
"""
