"""Building scikit-learn estimators from an import path and parameters."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any


def build_estimator(estimator: Any, params: dict[str, Any]) -> Any:
    """Return an unfitted regressor.

    ``estimator`` is an estimator, an import path, or a list of steps that make a pipeline. A step, and
    any value in ``params``, may be a table ``{estimator = ..., params = ...}``.
    """
    from sklearn.base import clone, is_classifier

    built = _build(estimator, params)
    if not (hasattr(built, "predict") and hasattr(built, "get_params")) or is_classifier(built):
        raise ValueError(f"parameter 'estimator' must be a scikit-learn regressor, got {type(built).__name__}")
    return clone(built)


def _build(estimator: Any, params: dict[str, Any]) -> Any:
    from sklearn.base import clone
    from sklearn.pipeline import make_pipeline

    values = {name: _build_table(value) if _is_table(value) else value for name, value in params.items()}
    try:
        if isinstance(estimator, str):
            return _import(estimator)(**values)
        if isinstance(estimator, list | tuple):
            steps = [_build_table(step) if _is_table(step) else _build(step, {}) for step in estimator]
            return make_pipeline(*steps).set_params(**values)
        return clone(estimator).set_params(**values)
    except TypeError as error:
        raise ValueError(f"cannot build {estimator!r}: {error}") from None


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and "estimator" in value


def _build_table(table: dict[str, Any]) -> Any:
    if unknown := set(table) - {"estimator", "params"}:
        raise ValueError(f"a nested estimator takes the keys 'estimator' and 'params', got {min(unknown)!r}")
    return _build(table["estimator"], table.get("params", {}))


def _import(path: str) -> Any:
    module, _, attribute = path.replace(":", ".").rpartition(".")
    try:
        return getattr(import_module(module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(
            f"cannot import estimator {path!r} ({error}); give a path such as 'sklearn.linear_model.Ridge'"
        ) from None


def seed_parameters(estimator: Any) -> list[str]:
    """The estimator's ``random_state`` parameters, nested ones too, that the user left unset."""
    parameters = estimator.get_params(deep=True)
    return [name for name, value in parameters.items() if name.endswith("random_state") and value is None]


def named_modules(description: Any) -> Iterator[str]:
    """The modules whose code an estimator, or its description, runs."""
    if isinstance(description, str):
        yield description.replace(":", ".").rpartition(".")[0]
    elif isinstance(description, list | tuple):
        for step in description:
            yield from named_modules(step)
    elif _is_table(description):
        yield from named_modules(description["estimator"])
        yield from named_modules([value for value in description.get("params", {}).values() if _is_table(value)])
    else:
        yield type(description).__module__
