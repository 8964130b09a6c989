"""Writing certificates, from the minima that a search has found. Nothing here is trusted.

`minimisers` writes down one point, `boxes` builds a cover, `arguments` chooses the argument for
each piece of an exponent, and `certifier` does that for a rate and for a verdict.
"""
