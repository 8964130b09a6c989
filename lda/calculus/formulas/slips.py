"""Common slips in typed formulas, each with the form to write in its place."""

import re

STRAY_SIGNS = {
    "|": "Write abs(x) for |x|, and `or` for a union.",
    "%": "Write 0.05 for 5 %.",
    ";": "Separate arguments with commas, and join conditions with and, or.",
    "{": "Write a list as [1, 2], and a power as x**(1/2).",
    "~": "Give the law alone, as in Normal(0, 1); for a negation, write not.",
    ":": "Write a formula in x alone, as in min(x, 2), and name an argument with =.",
    "\\": "Write plain text, not LaTeX: x >= 1/2.",
    "∈": "Write an interval with comparisons, as in 3 <= x <= 4.",
    **dict.fromkeys("$€£¥₹", "Write an amount as a bare number, such as 25000."),
    **dict.fromkeys("\"'“„‘", "Close the quotation. On Windows, use \" outside and ' inside."),
}
_NICKNAMES = {
    "Normal": "n norm gauss gaussian",
    "Uniform": "u unif",
    "Exponential": "expo expon",
    "ChiSquared": "chi2 chisq",
    "Poisson": "po poi pois",
    "Bernoulli": "ber bern",
    "Binomial": "bin binom",
    "NegativeBinomial": "nb negbin nbinom",
    "Geometric": "geo geom",
    "Gamma": "erlang",
    "StudentT": "t",
    "InverseGaussian": "ig wald invgauss",
    "MultivariateNormal": "mvn",
    "BrownianMotion": "bm wiener",
    "FractionalBrownianMotion": "fbm",
}
SYNONYMS = {short: name for name, shorts in _NICKNAMES.items() for short in shorts.split()}
TAKING_LAWS = {
    *("", "scheme", "compound", "mixture", "independent", "markov", "autoregression"),
    *("statistic", "twisted"),
}
"""Where a number may stand for a law, so that Exp(1) is ambiguous. The first is the whole text."""

_BEFORE_READING = {
    r"(?<![^\s(,=])([^\s(),=\"']+\.(?:csv|tsv|txt|dat|xlsx?|ods))\b": (
        "put the name of a file in quotes: \"\\1\". If the shell removed them, write '\\1'."
    ),
    r"\b(?:np|numpy|math|sp|sympy|lda|scipy\.stats|stats)\.(\w+)": (
        "write \\1 by itself, with no module before it. Laws have their full names, such as Normal."
    ),
    # This would otherwise pass as two numbers: [1,000, 25,000] has four.
    r"(?<![\w.])([1-9]\d{0,2}),(0\d\d)(?![\d])": (
        "write \\1\\2, not \\1,\\2: a comma does not group digits, and decimals take a point."
    ),
}
_MALFORMED = {
    r"\sin\s*[\[(]|^\s*\[.*,.*\)\s*$": "write an interval with comparisons, as in 3 <= x <= 4.",
    r"^[^=<>!,]+=[^=<>!,]+$": "write == for an equality.",
    r"√\s*[^\s(]": "a root needs brackets, as in √(2).",
    r"\d\s\d{3}\b": "write a number with no spaces, as in 25000.",
    r"\d\s?([kKMm]|bn|mn)\b(?!\s*\()": (
        "write an amount in full, such as 25000 or 2.5e6; for a product, write 2*\\1."
    ),
    r"\d\.\d+\.\d": "write a number with one point at most, as in 1000000.",
    r"(\w+)!(?!=)": "write exp(loggamma(\\1 + 1)) for a factorial.",
}
_QUOTATION = re.compile(r""""[^"]*"|'[^']*'|[“„][^”“]*[”“]|‘[^’]*’""")
_LONGEST_WORD = re.compile(r"[^\s(),=]{300,}")


def _first(slips: dict[str, str], text: str) -> str | None:
    bare = _LONGEST_WORD.sub("_", _QUOTATION.sub('""', text))  # A long word is slow to search.
    matches = ((re.search(pattern, bare), remedy) for pattern, remedy in slips.items())
    return next((match.expand(remedy) for match, remedy in matches if match), None)


def misleading(text: str) -> str | None:
    """The remedy for a slip that would be misread, or refused for the wrong reason."""
    return _first(_BEFORE_READING, text)


def malformed(text: str) -> str | None:
    """The remedy, if this text fails to parse for a known reason."""
    return _first(_MALFORMED, text)
