"""The designs of validation/speed.py: Sobol's g-function with noise, and groups of up to three."""

from typing import Any, ClassVar

from benchmark_utils import setup
from benchopt import BaseDataset


class Dataset(BaseDataset):
    name = "g-function"
    parameters: ClassVar = {"n": [50, 100], "d": [5], "kernel": ["matern"]}

    def get_data(self) -> dict[str, Any]:
        grams, y, _ = setup(self.n, 1, self.kernel, self.d)
        return {"grams": grams, "y": y}
