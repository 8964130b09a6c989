"""What every problem has: a model, formulas, and values or assumptions for their parameters."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Self, TypedDict

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import sign, to_float
from lda.calculus.arithmetic.implicit import Trial, variables
from lda.calculus.arithmetic.isolation import Isolated
from lda.calculus.formulas import building
from lda.calculus.formulas.parser import as_list, condition, expression, plain_name
from lda.calculus.formulas.printing import brief, notation
from lda.calculus.integration.piece import X
from lda.errors import InputError, UnsupportedError, suggestion
from lda.io.sources import Source
from lda.models.catalogue import as_model
from lda.models.core.increments import Increments
from lda.models.core.law import Law
from lda.models.core.model import Model
from lda.models.laws.statistic import Statistic
from lda.models.markov.additive import Markov
from lda.models.proposals.chains import RivalChain
from lda.models.proposals.vector_ratio import Factor, factors
from lda.problems.keys import Keys

_TYPICAL_PROBABILITY = 1e-6
_FEWEST_TERMS = 10


class Common(TypedDict, total=False):
    """The keys that every problem takes."""

    parameters: Mapping[Any, Any] | None
    assume: Any
    n: Any
    title: str | None


def positive(value: Any, name: str) -> Expr:
    number = expression(value, name)
    if variables(number) or number.is_infinite or sign(number) != 1:
        raise InputError(f"{name} must be a positive number, but it is {notation(number)}.")
    return number


def _parameter_values(given: Mapping[Any, Any] | None) -> dict[Expr, Expr]:
    if not isinstance(given, Mapping | None):
        raise InputError("parameters must give names and values, as in parameters = { b = 1.2 }.")
    values = {}
    for name, value in (given or {}).items():
        key = building.named(plain_name(str(name)))
        if not (key.is_Symbol and key.name.isidentifier()):
            raise InputError(f"{name!r} cannot be the name of a parameter. Choose another.")
        values[key] = expression(value, f"The parameter {name}")
    return values


def _solved(values: dict[Expr, Expr]) -> dict[Expr, Expr]:
    """A value may be a formula in the other parameters."""
    for name in values:
        if values[name].has(name):
            raise InputError(f"The parameter {name} is defined by itself. Give it a number.")
        values = {k: building.substitute(v, {name: values[name]}) for k, v in values.items()}
    return values


def symbols_of(part: object) -> set[Expr]:
    if isinstance(part, list | tuple):
        return {symbol for item in part for symbol in symbols_of(item)}
    if isinstance(part, Model):
        return set(part.symbols)
    return variables(part) if isinstance(part, sympy.Basic) else set()


def _written(part: object) -> str:
    return part.written() if isinstance(part, Model) else notation(part)


class Problem(Isolated):
    """A rare event whose probability decays like exp(−n · rate).

    A subclass declares its `keys`, passes each of its parts through `_state`, and ends its
    `__init__` with `_finish`.
    """

    keys: ClassVar[Keys]
    model: Model
    drawn: Statistic | None = None
    variables: tuple[Expr, ...] = ()
    """The symbols of its formulas that are not parameters."""
    file: Path | None = None
    """The problem file or saved result that it was loaded from."""

    def __init__(
        self,
        *,
        parameters: Mapping[Any, Any] | None = None,
        assume: Any = None,
        n: Any = None,
        title: str | None = None,
    ) -> None:
        self._values = _parameter_values(parameters)
        self.parameters = _solved(self._values)
        self.title = None if title is None else str(title)
        self._stated: dict[str, Any] = {}
        self._parts: list[Any] = []
        listed = assume if isinstance(assume, list | tuple) else [] if assume is None else [assume]
        self._assume = sympy.And(*(condition(item, "assume") for item in listed))
        self.assume = building.substitute(self._assume, self.parameters)
        self._n = None if n is None else expression(n, "n")
        self.n = None if n is None else positive(self.resolved(self._n), "n")

    def resolved(self, part: Any) -> Any:
        """A formula, a model or a list of them, with the values of the parameters put in."""
        if isinstance(part, list | tuple):
            return type(part)(map(self.resolved, part))
        if isinstance(part, Model):
            return part.given(self.parameters)
        return building.substitute(part, self.parameters) if isinstance(part, sympy.Basic) else part

    def _state(self, key: str, part: Any) -> Any:
        """Record a part under its key in a problem file, and return it resolved."""
        self._stated[key] = part
        self._parts.append(self.resolved(part))
        return self._parts[-1]

    def _increments(self, law: Any, statistic: Any) -> Increments:
        """The law of a summand. The draw behind it, before any statistic, goes in `drawn`."""
        stated = as_model(law)
        model = self.resolved(with_statistic(stated, statistic))
        if not isinstance(model, Increments):
            raise InputError(f"{model} is a process. Give it a boundary to cross.")
        self._stated["law"] = stated
        self._parts.append(model)
        if statistic is not None:
            self._stated["statistic"] = [expression(g, "A statistic") for g in as_list(statistic)]
            if isinstance(stated, Law):
                self.drawn = self.resolved(Statistic(stated, statistic))
        elif isinstance(model, Statistic):
            self.drawn = model
        return model

    def draws(self, proposal: Law | Markov) -> tuple[Law, Law, list[Expr]]:
        """The law that a proposal stands in for, that proposal, and the summand as formulas."""
        law = self.drawn.law if self.drawn else self.model
        if isinstance(law, Markov):
            raise UnsupportedError(
                "A rival chain is judged only where every name has a value."
                if isinstance(proposal, Markov)
                else "A proposal for a chain is another chain, such as "
                "Markov([[0.5, 0.5], [0.2, 0.8]]). Give one, or use twist."
            )
        if not isinstance(law, Law):
            raise UnsupportedError(f"A proposal needs independent draws, unlike {law}. Use twist.")
        if not isinstance(proposal, Law):
            raise InputError(f"The draws from {law} are independent, so propose a law for them.")
        if proposal.dimension != law.dimension:
            raise InputError(f"The proposal must have dimension {law.dimension}, as {law} has.")
        proposal.require_values()
        return law, proposal, self.drawn.statistics if self.drawn else [X]

    def rival(self, proposal: Law | Markov) -> RivalChain | None:
        """The proposal beside the model, if both are chains."""
        if not (isinstance(proposal, Markov) and isinstance(self.model, Markov)):
            return None
        proposal.require_values()
        if not self._stated.keys() >= {"law", "statistic"}:
            return RivalChain(self.model, self.model, proposal, (X,))
        statistics = tuple(map(self.resolved, self._stated["statistic"]))
        return RivalChain(self.resolved(self._stated["law"]), self.model, proposal, statistics)

    def factors(self, proposal: Law | Markov) -> list[Factor]:
        """The model beside a proposal, which is refused unless it covers the model's support."""
        rival = self.rival(proposal)
        return [rival] if rival else factors(*self.draws(proposal))

    def _finish(self) -> None:
        for name in self.parameters.keys() & set(self.variables):
            raise InputError(f"{name} is a variable of this problem, so it takes no value.")
        for name in self.model.symbols & set(self.variables):
            raise InputError(f"{name} is a variable, so it cannot be a parameter of {self.model}.")
        if self.assume == sympy.false:
            raise InputError(
                f"The assumption {notation(self._assume)} is false for these parameters. "
                "Change them, or drop the assumption."
            )

    @property
    def names(self) -> frozenset[Expr]:
        """Every parameter that the problem mentions, with a value or without."""
        return frozenset(
            symbols_of([*self._stated.values(), *self._values.values(), self._n])
            - {X, *self.variables}
        )

    @property
    def symbols(self) -> frozenset[Expr]:
        """The parameters that have no value."""
        return frozenset(symbols_of(self._parts) - set(self.variables))

    @property
    def sources(self) -> tuple[Source, ...]:
        """The files that its models were read from."""
        models = (part for part in self._stated.values() if isinstance(part, Model))
        return tuple(dict.fromkeys(source for model in models for source in model.sources))

    @property
    def cautions(self) -> list[str]:
        """Signs that the problem does not say what its author meant."""
        return []

    def require_values(self) -> None:
        if self.symbols:
            names = sorted(symbol.name for symbol in self.symbols)
            files = [str(source.path) for source in self.model.sources if source.headings]
            columns = f" If it is a column of {files[0]}, check its spelling." if files else ""
            raise InputError(
                f"No value is given for {', '.join(names)}. Give one, as in --set {names[0]}=1 "
                f"or parameters = {{ {names[0]} = 1 }}.{columns}"
            )

    def require_names(self, names: Iterable[Any]) -> None:
        """A value for a name that the problem does not use is a misspelling."""
        known = {symbol.name for symbol in self.names}
        for name in names:
            if plain_name(str(name)) not in known:
                hint = suggestion(str(name), known) if known else "It has none."
                raise InputError(f"The problem has no parameter called {name}. {hint}")

    def _keys(self) -> dict[str, Any]:
        common = {"title": self.title, "n": self._n}
        assume = {} if self._assume == sympy.true else {"assume": self._assume}
        return self._stated | assume | {k: v for k, v in common.items() if v is not None}

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Self:
        """Build it from the keys of a problem file."""
        renamed = {cls.keys.marker: cls.keys.argument}
        return cls(**{renamed.get(key) or key: value for key, value in keys.items()})

    def given(self, values: Mapping[Any, Any]) -> Self:
        """The same problem with values, or other values, for some parameters."""
        return self._with(parameters=self._values | _parameter_values(values))

    def replaced(self, old: Model, new: Model) -> Self:
        """The same problem with another model, or component of a model, in the place of one."""
        models = {key: part for key, part in self._stated.items() if isinstance(part, Model)}
        return self._with(**{key: model.replaced(old, new) for key, model in models.items()})

    def _with(self, **keys: Any) -> Self:
        problem = self.from_keys(self._keys() | {"parameters": self._values} | keys)
        problem.file = self.file
        return problem

    @property
    def is_in_own_units(self) -> bool:
        """Whether the event is stated without dividing by n, so that its rate depends on n."""
        return False

    def sized(self, n: Any) -> Self:
        """The problem to analyse when a verb is given its own n."""
        if n is None or not self.is_in_own_units:
            return self
        return self._with(n=n)

    def to_dict(self) -> dict[str, Any]:
        """The keys of a problem file that states this problem."""
        keys: dict[str, Any] = {key: _written(part) for key, part in self._keys().items()}
        values = {k.name: notation(v) for k, v in self._values.items() if not v.has(Trial)}
        return keys | ({"parameters": values} if values else {})

    def speed(self, n: Any = None) -> Expr:
        """The n that is given here or else in the problem, checked."""
        if n is None and self.n is None:
            raise InputError("n is missing. Give it, as in --n 100, or n = 100 in the problem.")
        return self.n if n is None else positive(self.resolved(expression(n, "n")), "n")

    def typical_n(self, rate: float) -> Expr:
        """A round n at which the event is rare, and a sum that must end has enough terms."""
        if not 0 < rate < math.inf:
            return sympy.Integer(100)
        horizon = getattr(self, "horizon", sympy.S.One)
        least = _FEWEST_TERMS / to_float(horizon) if getattr(self, "is_walk", True) else 0
        n = min(max(-math.log(_TYPICAL_PROBABILITY) / rate, least), 1e300)
        power = sympy.Integer(10) ** math.floor(math.log10(n))
        size = next(step * power for step in (1, 2, 5, 10) if step * power >= n / math.sqrt(2))
        # A mean equals p/q only if q divides n.
        points = (
            e.rhs
            for part in self._parts
            if isinstance(part, sympy.Basic)
            for e in part.atoms(sympy.Eq)
        )
        period = math.lcm(*(point.q for point in points if point.is_Rational))
        return size if period == 1 else period * sympy.ceiling(size / period)

    def whole(self, n: Expr) -> Expr:
        if not n.is_Integer:
            raise InputError(f"n counts summands, so it must be a whole number, not {brief(n)}.")
        return n

    @property
    def event(self) -> str:
        """The event in words and symbols."""
        raise NotImplementedError

    def __repr__(self) -> str:
        given = ", ".join(f"{key}={value!r}" for key, value in self.to_dict().items())
        return f"{type(self).__name__}({given})"

    def _repr_html_(self) -> str:
        from lda.render.html import card

        keys = self.to_dict()
        keys.pop("title", None)
        values = keys.pop("parameters", {})
        return card(self.title, [("event", self.event), *keys.items(), *values.items()])

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, type(self)) and self._keys() == other._keys()
        return same and self.parameters == getattr(other, "parameters", None)

    def __hash__(self) -> int:
        return hash(type(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_keys, (self._keys() | {"parameters": self._values},), {"file": self.file}


def with_statistic(model: Model, statistic: Any) -> Model:
    if statistic is None:
        return model
    if not isinstance(model, Law | Markov):
        raise InputError(f"A statistic applies to a law or a Markov chain, and {model} is neither.")
    return model.map(statistic)


def in_variables(formula: Expr, names: tuple[Expr, ...], taken: Iterable[Expr]) -> Expr:
    """A formula in x or x1, x2, …, whichever way its author typed them: X, x_1 or x1 for x."""
    spellings = {name.name: name for name in names} | ({"x1": names[0]} if len(names) == 1 else {})
    swaps = {}
    for found in variables(formula) - set(names) - set(taken):
        word = found.name.lower().replace("_", "")
        if word in spellings and not (found.name.isupper() and formula.has(spellings[word])):
            swaps[found] = spellings[word]
        elif found.name.rstrip("0123456789") == "x":
            raise InputError(
                f"{found} is not a coordinate: the law has dimension {len(names)}. "
                f"Write the formula in {', '.join(map(str, names))}."
            )
    return building.substitute(formula, swaps)
