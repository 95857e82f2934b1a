"""Spellings of a label: ``Köln``, ``KÖLN`` and ``köln.`` are one, unless the data show that they are not."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from loobench.core.arrays import Array, Indices
from loobench.core.wording import first_few

# A spelling with fewer rows, or a smaller share of its label's, counts as a typo.
_FEWEST_ROWS, _LEAST_SHARE = 3, 0.1
# To keep two common spellings apart in error costs next to nothing, so this need not be strict.
_SIGNIFICANCE = 0.005


def fold(text: str) -> str:
    """Text as it is compared: without regard to case, spacing or how accents are stored."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def words_in(name: str) -> list[str]:
    """The words of a name such as ``order_date`` or ``OrderDate``, in lower case."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def plain_whole(text: str) -> str:
    """1.0 is 1, since tools disagree on how to write it."""
    return text[:-2] if text.endswith(".0") and text[:-2].lstrip("-").isdigit() else text


def label_key(text: str) -> str:
    """What all spellings of a label share. A final dot is none of it."""
    return plain_whole(folded := fold(text)).removesuffix(".") or folded


def label_keys(labels: np.ndarray | pd.Series) -> np.ndarray:
    """Each row's key, or None where missing."""
    codes, distinct = pd.factorize(labels)
    return np.array([*map(label_key, distinct), None], dtype=object)[codes]


def respelt(labels: np.ndarray, known: Iterable[str]) -> np.ndarray:
    """Write each label that is not ``known`` as a known one is, if they differ in spelling alone."""
    known = set(known)
    by_key = {label_key(label): label for label in sorted(known)}
    codes, distinct = pd.factorize(labels)
    written = [label if label in known else by_key.get(label_key(label), label) for label in distinct]
    return np.array([*written, None], dtype=object)[codes]


def spellings_of(label: str, known: list[str]) -> list[str]:
    """The label itself if it is ``known``, and else those that differ from it in spelling alone."""
    return [label] if label in known else [each for each in known if label_key(each) == label_key(label)]


def spellings_by_key(labels: np.ndarray | pd.Series) -> dict[str, pd.Series]:
    """For each label, how often each of its spellings occurs, from the commonest down."""
    counts = pd.Series(labels, dtype=object).value_counts().sort_index().sort_values(ascending=False, kind="stable")
    keys = label_keys(counts.index.to_numpy())
    has_others = pd.Series(keys).duplicated(keep=False).to_numpy()
    return dict(list(counts[has_others].groupby(keys[has_others])))


def in_words(spellings: Iterable[pd.Series]) -> str:
    return first_few((" = ".join(map(repr, counts.index[:3])) for counts in spellings), 3)


def distinct_spellings(labels: np.ndarray, responses: Array, covariates: Array) -> set[str]:
    """The spellings that are each common, and whose rows differ in ``responses`` from those of their label's others."""
    common = [
        counts.index[(counts >= _FEWEST_ROWS) & (counts >= _LEAST_SHARE * counts.sum())]
        for counts in spellings_by_key(labels).values()
    ]
    rivals, found = [spellings for spellings in common if len(spellings) > 1], set[str]()
    for spellings in rivals:
        codes = spellings.get_indexer(labels)
        rows = codes >= 0
        if anova_p_value(codes[rows], responses[rows], covariates[rows]) * len(rivals) < _SIGNIFICANCE:
            found.update(spellings)
    return found


def anova_p_value(codes: Indices, responses: Array, covariates: Array) -> float:
    """The F-test that groups share their mean, given the covariates; of several responses, under Bonferroni."""
    from scipy.special import fdtrc

    codes = np.unique(codes, return_inverse=True)[1]
    n, groups = len(codes), codes.max(initial=0) + 1
    # Covariates remove noise, but each costs a degree of freedom.
    covariates = covariates if 3 * covariates.shape[1] <= n - groups else covariates[:, :0]
    if groups < 2 or (freedom := n - groups - covariates.shape[1]) < 1 or not responses.shape[1]:
        return 1.0

    def unexplained(by: Indices) -> Array:
        table = pd.DataFrame(np.column_stack([responses, covariates]))
        Y, X = np.hsplit((table - table.groupby(by).transform("mean")).to_numpy(), [responses.shape[1]])
        return np.square(Y - X @ np.linalg.lstsq(X, Y)[0] if X.size else Y).sum(axis=0)

    within, overall = unexplained(codes), unexplained(np.zeros_like(codes))
    statistics = (overall - within) / (groups - 1) / (within / freedom + 1e-12 * overall + np.finfo(float).tiny)
    return min(1.0, responses.shape[1] * float(fdtrc(groups - 1, freedom, max(statistics.max(), 0.0))))
