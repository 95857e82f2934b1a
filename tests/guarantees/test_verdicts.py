"""The three verdicts, and who may be called best, in each place that a reader sees them."""

import html
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from support.records import cell, made_run, noisy
from support.runs import cli

pytestmark = pytest.mark.usefixtures("here")


def said(*cells):
    """What the terminal says, once each of its findings is known to be in both reports too."""
    made_run("run", *cells)
    shown = " ".join(cli("report", "run").stdout.split())
    markdown = Path("run/report.md").read_text().replace("\\", "")
    page = html.unescape(Path("run/index.html").read_text())
    for sentence in re.findall(r"(?:Shown to|Not settled|Shortest|Most powerful|Not ranked).*?\.(?= [A-Z\d])", shown):
        assert sentence in markdown
        assert sentence in page
    return shown


def unproved(name, **columns):
    return cell(name, guarantee="heuristic", **columns)


@pytest.mark.parametrize("coverage", [[0.2, 0.95, 0.68], [0.5, 1.0], [0.3, 0.9, 1.0, 0.98, 0.4]])
def test_low_coverage_over_a_few_noisy_repeats_is_not_settled_and_never_shortest(coverage):
    repeats = len(coverage)
    text = said(unproved("wild", coverage=coverage, length=1, repeats=repeats), cell("sound", repeats=repeats))
    assert f"Not settled against the coverage target of 0.9: wild ({np.mean(coverage):.3f}, from " in text
    assert "Shortest: sound (3.000)." in text
    assert "Not ranked, as its coverage is neither proved nor shown to meet the target: wild." in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("coverage", "repeats", "verdict", "shortest"),
    [
        (0.86, 100, "Shown to miss", "sound"),
        (0.86, 4, "Not settled against", "sound"),
        (0.70, 10, "Shown to miss", "sound"),
        (0.90, 100, "Shown to meet", "grid"),
        (0.97, 10, "Shown to meet", "grid"),
    ],
)
def test_each_verdict_and_who_is_ranked_under_it(coverage, repeats, verdict, shortest):
    grid = unproved("grid", coverage=coverage + np.resize([-0.03, 0.03], repeats), length=2, repeats=repeats)
    text = said(grid, cell("sound", repeats=repeats))
    assert f"{verdict} the coverage target of 0.9: grid" in text
    assert f"Shortest: {shortest} (" in text


def test_an_exact_label_that_the_run_contradicts_is_not_ranked():
    text = said(cell("false", coverage=noisy(0.7, 0.02, seed=0), length=1), cell("sound"))
    assert "Shown to miss the coverage target of 0.9: false" in text
    assert "Shortest: sound" in text


def test_screening_gets_the_same_verdicts():
    text = said(
        unproved("bold", fdp=[0.0, 0.6, 0.3], power=0.9, repeats=3), cell("sound", fdp=0.02, power=0.5, repeats=3)
    )
    assert "Not settled against the FDR target of 0.1: bold" in text
    assert "Most powerful: sound (0.500)." in text


@pytest.mark.parametrize("repeats", [3, 8])
def test_methods_that_few_repeats_cannot_tell_apart_get_the_interval_of_their_difference(repeats):
    first, gap = noisy(3, 0.5, seed=0, repeats=repeats), noisy(0, 0.4, seed=1, repeats=repeats)
    second = first + gap - gap.mean() + 0.05
    text = said(cell("a", length=first, repeats=repeats), cell("b", length=second, repeats=repeats))
    ends = re.search(
        r"Shortest: a \S+ with no significant difference from b \(difference (\S+) to (\S+)\)", text
    ).groups()
    assert list(map(float, ends)) == pytest.approx(stats.ttest_rel(second, first).confidence_interval(), rel=0.05)
    assert "tied" not in text.lower()
