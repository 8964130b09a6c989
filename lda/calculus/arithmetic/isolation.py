"""The settings that lda computes under, which hold only while a call into lda lasts.

Every public function and method is `isolated`. So the user's settings do not change a result, and
the process is as it was when the call returns or raises.
"""

import decimal
import functools
import inspect
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, ParamSpec, TypeVar

import flint
import mpmath
import numpy as np
import sympy
from sympy import Expr
from sympy.core.cache import clear_cache
from sympy.core.random import rng as sympy_generator

from lda.calculus.arithmetic.powers import square_free_power
from lda.calculus.arithmetic.size_limits import BOUNDED

P = ParamSpec("P")
T = TypeVar("T")

_DEFAULT_BITS = 53
_DEFAULT_DECIMALS = decimal.Context(prec=28, rounding=decimal.ROUND_HALF_EVEN)
_lock = threading.Lock()
_threads_inside: set[int] = set()
_undo = ExitStack()
_precision_lock = threading.RLock()


class OutOfTime(BaseException):
    """Ends work that is past its time limit. SymPy's handlers of `Exception` let it through."""


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work at this precision. Arb's is global, so threads take turns."""
    with _precision_lock:
        before = flint.ctx.prec
        try:
            flint.ctx.prec = bits
            yield
        finally:
            flint.ctx.prec = before


def _set_until_exit(owner: object, name: str, value: object) -> None:
    _undo.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


def _replace_in_own_threads(owner: object, name: str, replacement: Callable[..., Any]) -> None:
    usual = getattr(owner, name)

    def either(*arguments: object, **keywords: object) -> object:
        if threading.get_ident() in _threads_inside:
            return replacement(usual, *arguments, **keywords)
        return usual(*arguments, **keywords)

    _set_until_exit(owner, name, either)


def _set_process_wide() -> None:
    """Make the changes that Python cannot confine to one thread, and note how to undo each."""
    usual_hook = sys.unraisablehook
    clear_cache_on_exit = functools.cache(lambda: _undo.callback(clear_cache))

    def power(usual: Callable[..., Expr | None], base: Expr, exponent: Expr) -> Expr | None:
        if (product := square_free_power(base, exponent)) is None:
            return usual(base, exponent)
        clear_cache_on_exit()  # SymPy alone would have written this power in another form.
        return product

    def hook(ignored: "sys.UnraisableHookArgs") -> None:
        # Python reports and drops an exception in a finaliser. A time-out is simply raised again.
        if ignored.exc_type is not OutOfTime:
            usual_hook(ignored)

    for replaced in ((sympy.Integer, "_eval_power", power), *BOUNDED):
        _replace_in_own_threads(*replaced)
    _set_until_exit(sys, "unraisablehook", hook)
    _set_until_exit(mpmath.mp, "prec", _DEFAULT_BITS)  # SymPy reads it, and changes it.
    _set_until_exit(flint.ctx, "prec", _DEFAULT_BITS)
    _undo.callback(sympy_generator.setstate, sympy_generator.getstate())
    # Threads that catch warnings at the same time can leave each other's filters behind.
    _undo.enter_context(warnings.catch_warnings())


@contextmanager
def _own_settings() -> Iterator[None]:
    """The first thread to enter makes the process-wide changes, and the last undoes them."""
    try:
        with _lock:
            _threads_inside.add(threading.get_ident())
            if len(_threads_inside) == 1:
                _set_process_wide()
        with np.errstate(all="warn", under="ignore"), decimal.localcontext(_DEFAULT_DECIMALS):
            yield
    finally:
        with _lock:
            _threads_inside.discard(threading.get_ident())
            if not _threads_inside:
                _undo.close()


def isolated(function: Callable[P, T]) -> Callable[P, T]:
    """The function, run under lda's own settings."""

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        if threading.get_ident() in _threads_inside:
            return function(*arguments, **keywords)
        with _own_settings():
            return function(*arguments, **keywords)

    return call


class Isolated:
    """A base for the classes that users hold: their public methods and properties are isolated."""

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.partition(".")[0] != "lda":
            return  # The methods that users write keep the users' settings.
        for name, member in list(vars(cls).items()):
            if name.startswith("_") and not name.endswith("__"):
                continue
            if inspect.isfunction(member):
                setattr(cls, name, isolated(member))
            elif isinstance(member, functools.cached_property):
                member.func = isolated(member.func)
            elif isinstance(member, property) and member.fget:
                setattr(cls, name, member.getter(isolated(member.fget)))
