"""The help of every public name is written, complete and typed, and its examples run."""

import ast
import dataclasses
import doctest
import inspect
import re
import textwrap
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpydoc.docscrape import NumpyDocString

import rgs_cvx as rgs

# Its arguments are private objects: users get one from RGSRegressor.cvxpy_model.
NOT_CONSTRUCTED_BY_USERS = {rgs.CvxpyModel, rgs.Analysis, rgs.Propagation}


def members(cls):
    """The public methods and properties that our own classes give to ``cls``."""
    found = {}
    for base in reversed(cls.__mro__):
        for name, member in vars(base).items():
            function = member.fget if isinstance(member, property) else member
            function = member.func if isinstance(member, cached_property) else function
            function = getattr(function, "__func__", function)
            ours = inspect.isfunction(function) and function.__module__.startswith("rgs_cvx")
            if ours and (name == "__call__" or not name.startswith("_")):
                is_property = isinstance(member, property | cached_property)
                found[name] = property(function) if is_property else function
    return found


def public():
    found = {name: getattr(rgs, name) for name in rgs.__all__ if name != "reference"}
    found |= {f"reference.{name}": getattr(rgs.reference, name) for name in rgs.reference.__all__}
    for name, value in list(found.items()):
        if inspect.isclass(value):
            found |= {f"{name}.{key}": member for key, member in members(value).items()}
    return found


PUBLIC = public()


def written(value):
    """The docstring in the source, since ``__doc__`` may be generated or inherited."""
    source = inspect.getsource(value.fget if isinstance(value, property) else value)
    return ast.get_docstring(ast.parse(textwrap.dedent(source)).body[0]) or ""


def described(value, *sections):
    """The names that these sections list with a description."""
    parsed = NumpyDocString(written(value))
    entries = [entry for section in sections for entry in parsed[section] if any(entry.desc)]
    return {name.strip(" *") for entry in entries for name in entry.name.split(",")}


def signature(value):
    if inspect.isclass(value) and (
        issubclass(value, Exception) or value in NOT_CONSTRUCTED_BY_USERS
    ):
        return inspect.Signature()
    return inspect.signature(value.fget if isinstance(value, property) else value)


def parameters(value):
    return {n: p for n, p in signature(value).parameters.items() if n not in ("self", "cls")}


def fields(value):
    if dataclasses.is_dataclass(value):
        return {field.name for field in dataclasses.fields(value)}
    return set(getattr(value, "_fields", ()))


def no_docstring(value):
    return not any(NumpyDocString(written(value))["Summary"])


def undescribed_parameters(value):
    # The fields of a result are its constructor's parameters, and are listed as attributes.
    known = described(value, "Parameters") | (described(value, "Attributes") & fields(value))
    return set(parameters(value)) - known


def stale_parameters(value):
    return described(value, "Parameters") - set(parameters(value))


def no_returns(value):
    if not inspect.isfunction(value) or signature(value).return_annotation in (None, "None"):
        return False
    return not NumpyDocString(written(value))["Returns"]


def undescribed_fields(value):
    return fields(value) - described(value, "Parameters", "Attributes")


def undescribed_fitted(model):
    fitted = {name for name in vars(model) if name.endswith("_") and not name.startswith("_")}
    return fitted - described(type(model), "Attributes")


def untyped(value):
    """What has no annotation, or Any alone or as one side of a union."""
    annotations = {name: p.annotation for name, p in parameters(value).items()}
    if not inspect.isclass(value):
        annotations["return"] = signature(value).return_annotation
    return {name for name, annotation in annotations.items() if is_bare(annotation)}


def is_bare(annotation):
    text = re.sub(r"^(typing\.)?(Optional|Union)\[(.*)\]$", r"\3", str(annotation))
    count = 1
    while count:  # Any inside brackets, as in dict[str, Any], is not bare
        text, count = re.subn(r"\[[^][]*\]", "", text)
    return annotation is inspect.Parameter.empty or bool(re.search(r"\bAny\b", text))


def run_examples(value):
    """Run with no names given, so that an example must make its own imports."""
    test = doctest.DocTestParser().get_doctest(written(value), {}, str(value), None, 0)
    return doctest.DocTestRunner(verbose=False).run(test)


@pytest.mark.parametrize(
    "fault",
    [
        no_docstring,
        undescribed_parameters,
        stale_parameters,
        no_returns,
        undescribed_fields,
        untyped,
    ],
)
def test_no_public_name_has_this_fault(fault):
    assert {name: found for name, value in PUBLIC.items() if (found := fault(value))} == {}


def test_every_kind_of_member_is_checked():
    assert set(PUBLIC) >= {
        "RGSRegressorCV.predict",
        "KnownFunction.ishigami",
        "Kernel.__call__",
        "Problem.n",
        "Case.features",
        "reference.descent",
    }


@pytest.mark.parametrize("estimator", [rgs.RGSRegressor, rgs.RGSRegressorCV])
def test_fitted_attributes_are_described(estimator):
    X = pd.DataFrame(np.random.default_rng(0).random((20, 2)), columns=["a", "b"])
    assert undescribed_fitted(estimator().fit(X, X.a + X.b)) == set()


def test_the_examples_run():
    results = {name: run_examples(value) for name, value in PUBLIC.items()}
    assert [name for name, result in results.items() if result.failed] == []
    ran = {name for name, result in results.items() if result.attempted}
    assert ran >= {"RGSRegressor", "RGSRegressorCV", "solve_conic", "solve_descent", "solve_path"}
    assert ran >= {"reference.criterion", "reference.conic", "reference.descent"}


@dataclasses.dataclass
class GeneratedHelp:
    size: int


class TupleHelp(NamedTuple):
    size: int


class InheritedError(ValueError):
    pass


class InheritedEstimator(rgs.RGSRegressor):
    pass


def careless(bare: Any, optional: Any | None, postponed: "Any", nested: dict[str, Any]) -> int:
    """Show every fault that a function can have.

    Parameters
    ----------
    bare : object
    postponed, nested, gone : object
        Described.

    Examples
    --------
    >>> rgs.__name__
    'rgs_cvx'
    """


@pytest.mark.parametrize("cls", [GeneratedHelp, TupleHelp, InheritedError, InheritedEstimator])
def test_generated_and_inherited_help_does_not_count(cls):
    assert inspect.getdoc(cls)
    assert no_docstring(cls)


def test_each_check_finds_a_planted_fault():
    assert undescribed_parameters(careless) == {"bare", "optional"}
    assert stale_parameters(careless) == {"gone"}
    assert no_returns(careless)
    assert untyped(careless) == {"bare", "optional", "postponed"}
    assert run_examples(careless).failed
    assert undescribed_fields(GeneratedHelp) == undescribed_fields(TupleHelp) == {"size"}
    model = rgs.RGSRegressor()
    model.novelty_ = 1
    assert undescribed_fitted(model) == {"novelty_"}


def test_signatures_name_their_types_and_do_not_expand_them():
    functions = [getattr(rgs, name) for name in rgs.__all__]
    for kind in filter(inspect.isclass, functions.copy()):
        functions += [getattr(kind, name) for name in dir(kind) if name[0] != "_"]
        functions.append(kind.__init__)
    ours = [f for f in functions if inspect.isfunction(f) and f.__module__.startswith("rgs_cvx")]
    assert len(ours) > 60
    assert [f.__qualname__ for f in ours if "numpy." in str(inspect.signature(f))] == []
