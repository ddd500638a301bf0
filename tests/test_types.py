"""The annotations of the public options are true."""

import inspect
from typing import Literal, get_args, get_origin

import pytest


def literals(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [value for each in get_args(annotation) for value in literals(each)]


def test_a_text_option_takes_the_values_of_its_type_and_no_other(kind, y):
    parameters = inspect.signature(kind).parameters
    listed = {name: literals(each.annotation) for name, each in parameters.items()}
    every = {value for values in listed.values() for value in values}
    for name, each in parameters.items():
        assert not isinstance(each.default, str) or each.default in listed[name]
        for value in set(listed[name]) - {"known"}:  # that one needs the states too
            assert kind(**{name: value}).fit(y).is_fitted
        for value in every - set(listed[name]) if listed[name] else ():
            with pytest.raises(ValueError, match=f"{name} must be one of"):
                kind(**{name: value}).fit(y)
