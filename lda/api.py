"""The public names, which `lda` exports. Everything else may change."""

from lda.calculus.arithmetic.real import Real
from lda.errors import Error, HeavyTailError, InputError, PrecisionError, UnsupportedError
from lda.models.autoregression.additive import Autoregression
from lda.models.core.law import Law
from lda.models.gaussian.processes import BrownianMotion, FractionalBrownianMotion, GaussianProcess
from lda.models.laws.algebra import Compound, Mixture
from lda.models.laws.continuous import (
    Beta,
    ChiSquared,
    Exponential,
    Gamma,
    Gumbel,
    InverseGaussian,
    Laplace,
    Logistic,
    LogNormal,
    Normal,
    Pareto,
    StudentT,
    Uniform,
    Weibull,
)
from lda.models.laws.custom import CGF, Density
from lda.models.laws.discrete import (
    Bernoulli,
    Binomial,
    Discrete,
    Geometric,
    NegativeBinomial,
    Poisson,
)
from lda.models.laws.empirical import Empirical
from lda.models.laws.simulator import Simulator
from lda.models.laws.vectors import Independent, MultivariateNormal
from lda.models.markov.additive import Markov
from lda.models.portfolio.law import Portfolio
from lda.problems.controls import Control
from lda.problems.crossing import Crossing
from lda.problems.files import load
from lda.problems.mean import SampleMean
from lda.problems.queue import Queue
from lda.problems.resampling import Resampling
from lda.problems.ruin import Ruin
from lda.problems.scan import Scan
from lda.problems.schemes import (
    Adaptive,
    BestTwist,
    Linear,
    Plain,
    Proposal,
    Sequential,
    Twist,
    TwistMixture,
)
from lda.problems.shifts import Shift
from lda.workflow.analysis import Analysis, Check, analyze, check
from lda.workflow.deriving import Derivation, derive
from lda.workflow.estimation import Estimate, Interrupted, estimate
from lda.workflow.master_function import master_function
from lda.workflow.sweeping import Sweep, sweep
from lda.workflow.tails import Probability, Quantile, probability, quantile
from lda.workflow.validation import Validation, validate
from lda.workflow.verification import Verification, verify

__all__ = [
    "CGF",
    "Adaptive",
    "Analysis",
    "Autoregression",
    "Bernoulli",
    "BestTwist",
    "Beta",
    "Binomial",
    "BrownianMotion",
    "Check",
    "ChiSquared",
    "Compound",
    "Control",
    "Crossing",
    "Density",
    "Derivation",
    "Discrete",
    "Empirical",
    "Error",
    "Estimate",
    "Exponential",
    "FractionalBrownianMotion",
    "Gamma",
    "GaussianProcess",
    "Geometric",
    "Gumbel",
    "HeavyTailError",
    "Independent",
    "InputError",
    "Interrupted",
    "InverseGaussian",
    "Laplace",
    "Law",
    "Linear",
    "LogNormal",
    "Logistic",
    "Markov",
    "Mixture",
    "MultivariateNormal",
    "NegativeBinomial",
    "Normal",
    "Pareto",
    "Plain",
    "Poisson",
    "Portfolio",
    "PrecisionError",
    "Probability",
    "Proposal",
    "Quantile",
    "Queue",
    "Real",
    "Resampling",
    "Ruin",
    "SampleMean",
    "Scan",
    "Sequential",
    "Shift",
    "Simulator",
    "StudentT",
    "Sweep",
    "Twist",
    "TwistMixture",
    "Uniform",
    "UnsupportedError",
    "Validation",
    "Verification",
    "Weibull",
    "analyze",
    "check",
    "derive",
    "estimate",
    "load",
    "master_function",
    "probability",
    "quantile",
    "sweep",
    "validate",
    "verify",
]
