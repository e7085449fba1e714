"""One fit of a study: its samples, the fit, and its measures or its failure."""

from __future__ import annotations

import time
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from rgs_cvx._util.checks import finite_array, whole_number
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx._util.threads import threads_for
from rgs_cvx.space.hypercubes import DESIGNS
from rgs_cvx.studies.identity import digest_of
from rgs_cvx.studies.indicators import (
    AIMS,
    FAILED,
    Examiner,
    Indicator,
    Measurement,
    Sample,
    StudyEstimator,
    UnmeasurableError,
)
from rgs_cvx.studies.known_functions import KnownFunction

Design = Callable[[int, int, np.random.Generator], ArrayLike]
NoiseLaw = Callable[[np.ndarray, np.random.Generator], ArrayLike]
Key = Mapping[str, Any]

# Each has a random stream of its own.
TRAIN, TEST, FRESH, INTEGRALS, ESTIMATOR = range(5)


@dataclass(frozen=True)
class Experiment:
    """What all the fits of a study share. Workers get this."""

    seed: int
    design: str | Design
    noise_law: NoiseLaw | None
    indicators: Mapping[str, Indicator]
    order: int
    test_set: bool

    @classmethod
    def of(
        cls, seed: int, design: Any, noise_law: Any, own: Any, order: int, test_set: bool
    ) -> Experiment:
        if not callable(design) and not (isinstance(design, str) and design in DESIGNS):
            raise unknown_name("design", design, list(DESIGNS))
        if not (noise_law is None or callable(noise_law)):
            raise InputError("noise_law must be a function (X, rng) that draws one number a row.")
        own = {} if own is None else own
        if not isinstance(own, Mapping) or not all(
            isinstance(name, str) and callable(f) for name, f in own.items()
        ):
            raise InputError("indicators must map names to functions (model, function, X, y).")
        for name in own.keys() & AIMS:
            raise InputError(f"The indicator {name!r} is one of ours. Give yours another name.")
        seed, order = whole_number(seed, "seed", 0), whole_number(order, "selection_order", 1)
        return cls(seed, design, noise_law, dict(own), order, bool(test_set))

    def key(self) -> dict[str, Any]:
        """What names its samples. Defaults are left out, so that older keys still match."""
        choices = {"design": self.design, "noise_law": self.noise_law}
        return {"seed": self.seed} | {
            name: digest_of(choice) if callable(choice) else choice
            for name, choice in choices.items()
            if choice not in ("lhs", None)
        }

    def setup(self) -> dict[str, Any]:
        own = {name: digest_of(indicator) for name, indicator in self.indicators.items()}
        return {"test_set": self.test_set, "order": self.order, "indicators": own}

    def measured(
        self, estimator: StudyEstimator, function: KnownFunction, key: Key
    ) -> list[Measurement]:
        train, fresh = (self._sample(function, key, role) for role in (TRAIN, FRESH))
        points = self._stream(key, INTEGRALS)
        examiner = Examiner(function, train, fresh, points, self.order, self.indicators)
        model, extra = self._copy(estimator, function, key), {}
        if self.test_set:
            test = self._sample(function, key, TEST)
            extra = {"X_test": test.X, "y_test": test.y}
        try:
            with threads_for(key["n"]):
                start = time.perf_counter()
                model.fit(train.X.copy(), train.y.copy(), **extra)
                seconds = Measurement("seconds", time.perf_counter() - start)
                return [*examiner.measures(model), seconds]
        except UnmeasurableError:
            raise
        except Exception as error:  # whatever goes wrong in there fails this fit alone
            words = [f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())]
            return [Measurement(FAILED, 1.0, message=" ".join(words))]

    def _stream(self, key: Key, role: int) -> list[int]:
        return [self.seed, zlib.crc32(key["function"].encode()), key["n"], key["replication"], role]

    def _copy(self, estimator: StudyEstimator, function: KnownFunction, key: Key) -> Any:
        model = clone(estimator, safe=False)
        if function.inputs is not None and getattr(model, "inputs", False) is None:
            model.inputs = function.inputs
        seed = int(np.random.default_rng(self._stream(key, ESTIMATOR)).integers(2**31))
        for name, value in model.get_params().items() if hasattr(model, "set_params") else ():
            if value is None and name.split("__")[-1] == "random_state":
                model.set_params(**{name: seed})
        return model

    def _sample(self, function: KnownFunction, key: Key, role: int) -> Sample:
        rng, shape = np.random.default_rng(self._stream(key, role)), (key["n"], function.dimension)
        # Scores need points that follow the law, and other designs have at most the right margins.
        design = "lhs" if role == FRESH else self.design
        unit = finite_array(
            (design if callable(design) else DESIGNS[design])(*shape, rng), "design"
        )
        if unit.shape != shape or unit.min() < 0 or unit.max() > 1:
            raise InputError(f"design must return points of the unit cube, in the shape {shape}.")
        exact = function(X := function.quantiles(unit))
        draws = self.noise_law(X.copy(), rng) if self.noise_law else rng.normal(size=len(X))
        if (noise := finite_array(draws, "The noise")).shape != exact.shape:
            raise InputError(f"noise_law gives shape {noise.shape}. Draw one number for each row.")
        return Sample(X, exact, exact + key["noise"] * noise)
