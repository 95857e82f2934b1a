"""Saving a fitted estimator, and loading it: from its state if the code is the same, and else by fitting it again."""

import warnings
from collections.abc import Collection, Iterable
from contextvars import ContextVar, copy_context
from importlib import import_module
from pathlib import Path
from typing import Any, Self
from zipfile import BadZipFile

import sklearn
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import InconsistentVersionWarning
from sklearn.utils.validation import check_is_fitted

from loobench.core import VERSION, limits
from loobench.core.errors import InputError, LoobenchWarning
from loobench.core.failures import describe
from loobench.estimators.saved.archive import Reader, reading, writing
from loobench.estimators.saved.documents import Decoder, Encoder
from loobench.estimators.saved.soundness import Unsound
from loobench.estimators.saved.trust import find_class, name_of, refuse_untrusted
from loobench.registry import installed_registry

# What is left of a file whose checksums match, and which yet makes no sense.
_FAULTS = (
    ArithmeticError,
    AttributeError,
    BadZipFile,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    StopIteration,
    TypeError,
    ValueError,
)
_is_loading = ContextVar("is_loading", default=False)


def is_loading() -> bool:
    """Whether this fit is that of a saved model. It must open, even where a new fit on its rows would be refused."""
    return _is_loading.get()


class RefitWarning(LoobenchWarning):
    """A saved model was fitted again, since its state was written by other code."""


class Savable(BaseEstimator):  # type: ignore[misc]
    """An estimator with ``save``."""

    #: For a model that a command fitted: its options, and how it read its file. It holds plain values alone.
    command_record: dict[str, Any] | None = None

    def _as_saved(self) -> Self:
        """Itself, or a copy without what must not reach the file."""
        return self

    def _recipe(self) -> dict[str, Any]:
        """Its ``parameters``, and whatever else ``_refit`` needs. These keys are part of the file's format."""
        raise NotImplementedError

    def _refit(self, recipe: dict[str, Any]) -> None:
        raise NotImplementedError

    def _description(self) -> dict[str, Any]:
        raise NotImplementedError

    def save(self, path: str | Path, *, limit: int = limits.MODEL_BYTES.most) -> None:
        """Write the fitted model to a file, whole or not at all. ``loobench.load`` reads it, in any later release.

        The file holds the training rows, in the columns that the model uses.

        Parameters
        ----------
        path
            The file. A saved model that is there is replaced, and any other file is refused.
        limit
            The most bytes that the file may unpack to. ``load`` must then be given as much.
        """
        check_is_fitted(self, "guarantee_")
        cls, kept = type(self), self._as_saved()
        state, recipe = dict(vars(kept)), kept._recipe()
        # A learner that happens to be fitted is fitted afresh, so a refit must not depend on reading its old fit.
        unfitted = {name: clone(each) for name, each in recipe["parameters"].items() if hasattr(each, "get_params")}
        recipe["parameters"] |= unfitted
        documents = {"recipe": recipe, "state": state, "command": state.pop("command_record", None)}
        with writing(Path(path), limit) as archive:
            encoder = Encoder(archive)
            for name, document in documents.items():
                encoder.add_document(name, document)
                try:
                    Decoder(archive, encoder.foreign).document(name)
                except (*_FAULTS, ImportError) as error:
                    raise InputError(f"the model cannot be saved, since it would not load: {error}") from None
            is_ours = _public(cls.__name__) is cls
            archive.description = {
                "version": VERSION,
                "estimator": cls.__name__ if is_ours else [cls.__module__, cls.__qualname__],
                "method": self.method_.name,
                **self._description(),
                "guarantee": self.guarantee_,
                "guarantee_note": self.guarantee_note_,
                "needs_trust": sorted(encoder.foreign | (set() if is_ours else {name_of(cls)})),
                "code": code_version(),
            }


def _public(name: str) -> Any:
    """An estimator goes by its public name, which no release may change."""
    return getattr(import_module("loobench"), name, None)


def code_version() -> str:
    """A fitted state is read only by the versions that wrote it."""
    return f"loobench {VERSION}, scikit-learn {sklearn.__version__}"


def load(path: str | Path, trusted: Iterable[str | type] = (), *, limit: int = limits.MODEL_BYTES.most) -> Any:
    """Read what an estimator's ``save``, or a command's ``--save``, wrote. No code in the file is run.

    If other code wrote it, it is fitted again from the rows that it holds, with a warning.

    Parameters
    ----------
    path
        The file.
    trusted
        Classes, or their full names, that may be loaded beside those of loobench and scikit-learn.
    limit
        The most bytes that the file may unpack to.
    """
    given = [trusted] if isinstance(trusted, str | type) else trusted
    names = {each if isinstance(each, str) else name_of(each) for each in given}
    with reading(Path(path), limit) as archive:
        try:
            if archive.description.get("needs_trust"):
                names.update(map(name_of, installed_registry().saved_classes))
            return _loaded(archive, names)
        except InputError:
            raise
        except ImportError as error:
            raise InputError(f"{path} needs code that is not installed: {error}") from None
        except Unsound as error:
            raise archive.damaged(str(error)) from None
        except _FAULTS as error:
            if archive.description.get("code") == code_version():
                raise archive.damaged(f"its content cannot be read ({describe(error)})") from None
            raise InputError(
                f"{path} was saved by {_author(archive)}, and cannot be fitted again by {code_version()} "
                f"({describe(error)}). Load it with the versions that saved it"
            ) from None


def _author(archive: Reader) -> str:
    """Release 0.3 recorded a digest in place of the versions."""
    code = str(archive.description.get("code"))
    return code if code.startswith("loobench") else f"loobench {archive.description.get('version')}"


def _loaded(archive: Reader, trusted: Collection[str]) -> Savable:
    description = archive.description
    name = description["estimator"]
    cls: Any = _public(name) if isinstance(name, str) else find_class(name[0], name[1], trusted)
    if not issubclass(cls, Savable):
        raise TypeError(f"{name} is no estimator")
    if description["code"] == code_version():
        # This list only lets one message name them all. Each class is checked again where it is met.
        refuse_untrusted(map(str, description["needs_trust"]), trusted)
        model: Savable = object.__new__(cls)
        model.__dict__.update(Decoder(archive, trusted).document("state"))
    else:
        model = copy_context().run(_refitted, cls, Decoder(archive, trusted, is_of_other_version=True))
        warnings.warn(
            f"{archive.path} was saved by {_author(archive)}, so it has been fitted again from the rows that it holds. "
            "Its answers may differ a little. Save it again to spare that time.",
            RefitWarning,
            stacklevel=3,
        )
    model.command_record = Decoder(archive, trusted).document("command")
    return model


def _refitted(cls: type[Savable], decoder: Decoder) -> Savable:
    _is_loading.set(True)
    with warnings.catch_warnings():
        # Nobody can edit a saved model's parameters, and it is calibrated anew whatever has changed.
        for category in (DeprecationWarning, FutureWarning, InconsistentVersionWarning):
            warnings.simplefilter("ignore", category)
        recipe = decoder.document("recipe")
        model = cls(**recipe["parameters"])
        # Nobody expects a load to take long, so this fit shows its progress.
        asked = {name: value for name, value in model.get_params(deep=False).items() if name == "verbose"}
        model.set_params(**dict.fromkeys(asked, True))
        model._refit(recipe)
        model.set_params(**asked)
    return model
