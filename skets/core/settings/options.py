"""The values that the public arguments take, as types."""

from typing import Literal

import numpy as np

Auto = Literal["auto"]
Switch = bool | Auto
Part = Literal["add", "mul", "additive", "multiplicative"]
Criterion = Literal["aicc", "aic", "bic", "hqic"]
Initialization = Literal["estimated", "heuristic", "simple", "regression", "known"]
IntervalMethod = Literal["auto", "calibrated", "exact", "simulated", "bootstrap"]
OnError = Literal["raise", "nan"]
History = int | Literal["auto", "all"]
Seed = int | np.random.Generator | np.random.RandomState | None
