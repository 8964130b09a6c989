"""The verdict on a control. Each one that is decided comes with its certificate."""

from dataclasses import replace

from sympy import Expr, oo

from lda.calculus.arithmetic.budget import attempt
from lda.certificates.records import Certificate
from lda.certificates.statements.controls import VALUE_FUNCTION, is_convex_event, is_value_gradient
from lda.problems.controls import Control, Formula, Function, Rule, Steered
from lda.problems.schemes import Plain
from lda.theory import theorems
from lda.theory.controls.formulas import ControlStudy, Study
from lda.theory.controls.probe import probe
from lda.theory.controls.value_function import line_rule, vector_rule
from lda.theory.efficiency import Judgement
from lda.theory.judge import Conclusion, conclude
from lda.theory.means.study import LineStudy
from lda.theory.vectors.control import line_control, vector_control

_FUNCTION = Conclusion(None, "A Python function cannot be judged. Give a formula in x and t.")
_DEPENDENT = Conclusion(None, "Controls are judged only for independent draws.")


def _concluded(study: Study, moment: Expr, conclusion: Conclusion, rule: Rule) -> Judgement:
    witness = study.first_point if conclusion.is_efficient else ()
    return conclude(study, moment, conclusion, lambda size: Steered(rule), [], witness)


def _formula_verdict(study: Study, control: Formula, moment: Expr) -> Judgement:
    found = ControlStudy(study, control, moment)
    conclusion, certificate = found.decided()
    judgement = replace(_concluded(study, moment, conclusion, control), certificate=certificate)
    is_finite = conclusion.needs_probe and conclusion.moment_rate is not None
    if not (is_finite and (path := found.lowest[0])):
        return judgement
    return replace(
        judgement,
        probe=lambda size: Steered(probe(found.search, path)),
        separation=study.next_above(found.costs[0], found.costs),
    )


def _gradient_verdict(study: Study, given: Formula | None, moment: Expr) -> Judgement:
    """For the control −∇U, which the user may have typed."""
    if isinstance(study, LineStudy):
        rule: Rule = given or line_rule(study)
        steps, is_convex = line_control(study), len(study.line.intervals or ()) == 1
    else:
        rule = vector_rule(study)
        steps, is_convex = vector_control(study), is_convex_event(study.problem)
    conclusion = theorems.value_function(is_convex) if study.law.independent else _DEPENDENT
    judgement = _concluded(study, moment, conclusion, rule)
    return replace(judgement, steps=steps, certificate=Certificate(theorem=VALUE_FUNCTION))


def control_verdict(study: Study, scheme: Control, moment: Expr) -> Judgement:
    formula = scheme.formula(study.problem)
    if study.rate == oo:
        return study.judgement(Plain(), moment)
    if twist := scheme.as_twist:
        return study.judgement(twist, moment)
    if isinstance(scheme.theta, Function):
        return _concluded(study, moment, _FUNCTION, scheme.theta)
    if formula and not study.law.independent:
        return _concluded(study, moment, _DEPENDENT, formula)
    if formula is None or attempt(lambda: is_value_gradient(study.problem, formula)):
        return _gradient_verdict(study, formula, moment)
    return _formula_verdict(study, formula, moment)
