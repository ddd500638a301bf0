"""The models that a fit tries. Being listed here also lets a model be stored."""

from skets.models.ets.model import Smoothing
from skets.models.intermittent.model import Intermittent
from skets.models.model import MainModel, SideModel
from skets.models.naive.model import Naive
from skets.models.similar_days.model import SimilarDays
from skets.models.theta.model import Theta

MAIN_MODELS: list[type[MainModel]] = [Intermittent, Theta, Smoothing]
"""A series gets the first that suits it."""

SIDE_MODELS: list[type[SideModel]] = [SimilarDays, Naive]
"""Each in turn takes its share from all the models before it."""
