"""Parameters as scikit-learn writes them: ``random_state``, and nested names such as ``learner__l2``."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from loobench.core.component import Component
from loobench.core.errors import InputError


def seed_of(random_state: Any) -> int:
    if isinstance(random_state, int | np.integer) and 0 <= random_state < 2**32:
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31))


def nested_parameters(prefix: str, component: Component) -> dict[str, Any]:
    parameters = {}
    for name, value in component:
        parameters[f"{prefix}__{name}"] = value
        if isinstance(value, Component):
            parameters |= nested_parameters(f"{prefix}__{name}", value)
    return parameters


def changed(component: Component, changes: dict[str, Any]) -> Component:
    """A copy with these changes, of which ``score__floor`` would be one to the component nested as ``score``."""
    component = component.replace(**{name: value for name, value in changes.items() if "__" not in name})
    for name in {key.partition("__")[0] for key in changes if "__" in key}:
        if not isinstance(inner := getattr(component, name, None), Component):
            raise InputError(f"{component.name} has no component as its parameter {name!r}")
        own = {key.partition("__")[2]: value for key, value in changes.items() if key.startswith(f"{name}__")}
        component = component.replace(**{name: changed(inner, own)})
    return component
