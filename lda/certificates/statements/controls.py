"""The theorems that decide a control of independent draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO, is_zero
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.curvature import is_convex
from lda.calculus.formulas.normal_form import clauses
from lda.calculus.infimum import Point
from lda.calculus.integration.piece import X
from lda.calculus.univariate.solution_sets import solution_set
from lda.certificates.exact import is_at_least
from lda.certificates.exponent import Piece
from lda.certificates.infimum import Bracket, check_infimum
from lda.certificates.minimiser import Context
from lda.certificates.records import Argument, require
from lda.certificates.statement import Claim, Enclosure, Shown, Theorem, efficient
from lda.certificates.statements.increments import IncrementStatement
from lda.certificates.statements.paths import path_ceiling
from lda.certificates.statements.riccati import Affine, lowest_ends, terminal_slack
from lda.problems.controls import Control, Formula, T
from lda.problems.mean import SampleMean

PATH, QUADRATIC = "path", "quadratic subsolution"
RICCATI, VALUE_FUNCTION = "Riccati equation", "convex value function"


def _problem(statement: IncrementStatement, claim: Claim) -> SampleMean:
    require(isinstance(claim.scheme, Control), "the scheme is not a control")
    require(statement.law.independent, "controls are decided for independent draws only")
    assert isinstance(statement.problem, SampleMean)
    return statement.problem


def _formula(statement: IncrementStatement, claim: Claim) -> tuple[SampleMean, Formula]:
    problem = _problem(statement, claim)
    formula = claim.scheme.formula(problem) if isinstance(claim.scheme, Control) else None
    require(formula, "the control is not given by a formula")
    require(all(block.formula is not None for block in statement.blocks), "Λ has no proved error")
    assert formula is not None
    return problem, formula


def _affine(statement: IncrementStatement, claim: Claim) -> tuple[SampleMean, Affine]:
    problem, formula = _formula(statement, claim)
    affine = Affine.of(problem, formula)
    require(affine, "the control is not an affine one of a normal law")
    assert affine is not None
    return problem, affine


def _intervals(problem: SampleMean) -> list[Interval]:
    """Those that have a positive probability under a normal law."""
    return [part for part in solution_set(problem.region, X, Interval()) if not part.is_point]


def costly_path(statement: IncrementStatement, claim: Claim) -> Shown:
    """One path that costs less than r · rate makes a control inefficient."""
    ceiling = path_ceiling(*_formula(statement, claim), claim.moment, claim.certificate.path)
    moment_rate = Enclosure(ceilings=(ceiling,))
    is_below = moment_rate.is_below(claim.rate.value.times(claim.moment))
    require(is_below, "the path does not cost less than r · rate")
    return Shown(False, moment_rate)


def _anchor(statement: IncrementStatement, claim: Claim, affine: Affine) -> tuple[Point, Point]:
    """A minimiser and its twist, which the control follows. Its cost must be the rate."""
    twists = (statement.twist(at) for at in claim.rate.contenders)
    for twist in [(ZERO,) * affine.gain.rows] if claim.rate.is_zero else twists:
        point = tuple(affine.mean + affine.covariance * sympy.Matrix(twist))
        cost = sympy.Matrix(point).dot(twist) - statement.cgf(twist)
        if affine.follows(point, twist) and Enclosure((cost,)).is_at_least(claim.rate.value):
            return point, twist
    require(False, "the control is not the minimiser's twist along the likeliest path")
    raise AssertionError


def quadratic_subsolution(statement: IncrementStatement, claim: Claim) -> Shown:
    """A subsolution W with W(0, 0) = r · rate and W(x, 1) ≤ 0 on the event makes it efficient."""
    problem, affine = _affine(statement, claim)
    last = affine.require_subsolution(claim.moment, claim.certificate.subsolution)
    slack = terminal_slack(
        problem.variables, *_anchor(statement, claim, affine), claim.moment, last
    )
    has_boxes = check_terminal(problem, slack, claim.certificate.moment)
    return replace(efficient(claim), has_boxes=has_boxes, moment_has_boxes=has_boxes)


def terminal_pieces(problem: SampleMean, slack: Expr) -> list[Piece]:
    ranges = dict.fromkeys(problem.variables, Interval())
    return [Piece(ranges, clause, slack) for clause in clauses(problem.region, problem.variables)]


def check_terminal(problem: SampleMean, slack: Expr, arguments: Sequence[Argument]) -> bool:
    """That a quadratic is not negative on the event. It returns whether that took a cover."""
    if problem.law.dimension == 1:
        bracket = Bracket(tuple(end.value for end in lowest_ends(slack, _intervals(problem))))
    else:
        bracket = check_infimum(terminal_pieces(problem, slack), arguments, Context())
    require(all(map(is_at_least, bracket.floors)), "the subsolution is positive on the event")
    return bracket.has_boxes


def riccati_equation(statement: IncrementStatement, claim: Claim) -> Shown:
    """Its closed solution gives the moment rate itself. A path or a subsolution that comes with it
    is a second proof of the verdict, and must hold too.
    """
    problem, affine = _affine(statement, claim)
    intervals, bound = _intervals(problem), claim.rate.value.times(claim.moment)
    ends = affine.ends(claim.moment, intervals) if problem.law.dimension == 1 else None
    require(ends and intervals, "the Riccati equation has no closed solution")
    values = tuple(end.value for end in ends or ())
    moment_rate = Enclosure(values, values)
    is_efficient = not moment_rate.is_below(bound)
    require(not is_efficient or moment_rate.is_at_least(bound), "the moment rate may be r · rate")
    parts = (
        (claim.certificate.path, costly_path),
        (claim.certificate.subsolution, quadratic_subsolution),
    )
    agreed = (
        prove(statement, claim).is_efficient == is_efficient for given, prove in parts if given
    )
    require(all(agreed), "the parts of the certificate contradict each other")
    return efficient(claim) if is_efficient else Shown(False, moment_rate)


def is_convex_event(problem: SampleMean) -> bool:
    if problem.law.dimension == 1:
        return len(solution_set(problem.region, X, problem.law.support.means)) == 1
    found = clauses(problem.region, problem.variables)
    ranges = dict.fromkeys(problem.variables, Interval())
    return len(found) == 1 and all(is_convex(-g.formula, ranges) for g in found[0])


def is_value_gradient(problem: SampleMean, control: Formula) -> bool:
    """Whether a formula is proved to be −∇U for a half-line: the twist whose mean leads straight to
    its end, or 0 where the law's own mean leads past it.
    """
    law, (theta, *others) = problem.law, control.theta
    if others or law.twist_formula is None or not theta.has(X):
        return False
    first, *more = solution_set(problem.region, X, law.support.means) or [Interval()] * 2
    way = 1 if first.high == law.support.high else -1
    if more or first.end(way) != law.support.end(way) or law.support.mass(way) != 0:
        return False
    left, excess = sympy.Dummy(positive=True), sympy.Dummy(positive=True)

    def is_right(speed: Expr, twist: Expr) -> bool:
        there = theta.xreplace({X: first.end(-way) - left * speed, T: 1 - left})
        return is_zero(sympy.bottom_up(there, _factored) - twist)

    ahead = law.mean + way * excess
    return is_right(ahead, law.twist_formula.xreplace({X: ahead})) and is_right(
        law.mean - way * excess, ZERO
    )


def _factored(part: Expr) -> Expr:
    """So that SymPy sees its sign, and settles the max or the comparison that holds it."""
    if part.is_Relational:
        return part.func(sympy.factor(part.lhs - part.rhs), 0)
    return sympy.factor(part) if part.is_Add else part


def convex_value_function(statement: IncrementStatement, claim: Claim) -> Shown:
    """For a convex event, U is the supremum of the affine functions inf θ·(a − x) − (1 − t)·Λ(θ)
    over its points a, and −∇U is the θ that attains it. So exp(−r·n·U) times the weight to the
    power r − 1 is a supermartingale, and the r-th moment is at most exp(−r·n·rate) at every n.
    """
    problem = _problem(statement, claim)
    is_own = not claim.scheme.given or is_value_gradient(*_formula(statement, claim))
    require(is_own, "the control is not that of Dupuis and Wang")
    require(is_convex_event(problem), "the event is not shown to be convex")
    require(claim.rate.is_exact, "the rate is not attained")
    return efficient(claim)


CONTROL_THEOREMS: dict[str, Theorem] = {
    PATH: costly_path,
    QUADRATIC: quadratic_subsolution,
    RICCATI: riccati_equation,
    VALUE_FUNCTION: convex_value_function,
}
