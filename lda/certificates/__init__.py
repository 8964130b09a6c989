"""Certificates, and the checker that alone turns them into `proof` or `enclosure`.

The checker does not trust the search, and imports none of it. It states each exponent afresh from
the problem, and evaluates it in exact, ball or outward-rounded arithmetic. It has no tolerance:
whatever it cannot show, through an overflow, a NaN or a tie, is "not shown".

`records` is the format. `exponent` states an infimum, piece by piece, and `statements` does that
for each kind of problem. `minimiser`, `convexity` and `cover` check one piece, `infimum` joins the
pieces, and `checker` draws the conclusions.
"""
