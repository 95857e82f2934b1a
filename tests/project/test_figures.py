"""The manual's tables of results, computed again from the published runs."""

import re

import pandas as pd
import pytest
from scipy.stats import gmean, quantile_test

from loobench.registry import create_installed
from loobench.suite.loading import load_suite
from loobench.suite.plan import plan_suite
from support.runs import ROOT


def page(name):
    return " ".join((ROOT / name).read_text().split())


def means(suite, experiment, metric, *, tuned=None):
    """A row for each table, and a column for each method and learner."""
    summary = pd.read_csv(ROOT / f"reports/published/{suite}/summary.csv").query("experiment == @experiment")
    found = summary.pivot(index="dataset", columns=["method", "learner"], values=metric)
    return (
        found
        if tuned is None
        else found[[create_installed("dataset", name).is_tuned_on == tuned for name in found.index]]
    )


def by_method(*arguments, **options):
    return means(*arguments, **options).droplevel("learner", axis=1)


def median_and_interval(ratios):
    low, high = quantile_test(ratios).confidence_interval()
    return ratios.median(), low, high


def with_interval(ratios):
    return "{:.3f} ({:.3f} to {:.3f})".format(*median_and_interval(ratios))


def over_rivals(experiment, method, metric):
    found = means("arena", experiment, f"{metric}_mean", tuned=False)
    return found[[column for column in found if not column[0].startswith("auto")]].rdiv(found[method].squeeze(), axis=0)


def test_the_arenas_track_of_methods():
    rows = re.findall(r"^\| `(methods-\w+)` \| `([\w-]+)` \| (.*) \|$", (ROOT / "docs/arena.md").read_text(), re.M)
    assert len(rows) == 9
    for experiment, method, figures in rows:
        found = by_method("arena", experiment, "size_mean" if "labels" in experiment else "winkler_mean", tuned=False)
        assert figures == " | ".join(with_interval(found[method] / found[rival]) for rival in ("split", "cv-plus"))


@pytest.mark.parametrize(
    ("experiment", "method", "metric"),
    [
        *((experiment, "auto", "winkler") for experiment in ("intervals", "intervals-95", "few-rows", "many-rows")),
        ("intervals", "auto", "length"),
        ("intervals", "auto-short", "length"),
        ("labels", "auto", "size"),
        ("labels", "auto-short", "size"),
        ("quantiles", "auto", "pinball"),
    ],
)
def test_the_arenas_track_of_pipelines(experiment, method, metric):
    ratios = over_rivals(experiment, method, metric)
    strongest, to_best = ratios.median().idxmax(), ratios.max(axis=1)
    row = "| `{}` | `{}` | `{}` | `{}`, `{}` | ".format(experiment, method, metric, *strongest)
    row += f"{with_interval(ratios[strongest])} | {to_best.median():.3f} | {sum(to_best < 1)} of {len(to_best)} |"
    assert row in page("docs/arena.md")


def test_a_lead_is_stated_only_where_every_rivals_interval_shows_it():
    for experiment, open_ones in (("intervals", []), ("intervals-95", ["mapie-split-cqr"])):
        ratios = over_rivals(experiment, "auto", "winkler")
        assert [
            method for method, learner in ratios if median_and_interval(ratios[method, learner])[2] >= 1
        ] == open_ones
    assert f"`mapie-split-cqr` it is {with_interval(ratios['mapie-split-cqr'].squeeze())}" in page("docs/arena.md")
    clear = over_rivals("intervals", "auto", "winkler")["clear"].squeeze()
    assert f"Over CLEAR it is {with_interval(clear)}" in page("docs/arena.md")
    ert = by_method("arena", "intervals", "ert_mean", tuned=False).mean()
    assert f"mean ERT is {ert['auto']:.3f}, and that of `auto-short` {ert['auto-short']:.3f}" in page("docs/arena.md")


def test_the_readmes_headline():
    ratios = over_rivals("intervals", "auto", "winkler")
    median, low, high = median_and_interval(ratios[ratios.median().idxmax()])
    for words in (
        f"{1 - median:.1%} better than the strongest of {ratios.shape[1]} rival pipelines",
        f"{1 - high:.1%} to {1 - low:.1%}",
        f"on {sum(ratios.max(axis=1) < 1)} of the {len(ratios)} tables",
    ):
        assert words in page("README.md")


@pytest.mark.parametrize("tuned", [False, True])
@pytest.mark.parametrize(
    ("track", "rival"), [("controllers", None), ("pipelines", "chronos"), ("pipelines", "mapie-enbpi")]
)
def test_forecasting(track, rival, tuned):
    row = "| Tuned on |" if tuned else "| Not tuned on |"
    for horizon in (1, 6):
        found = by_method("series", f"{track}-{horizon}", "capped_winkler_mean", tuned=tuned)
        ratios = found["auto"] / (found[rival] if rival else found.drop(columns="auto").min(axis=1))
        row += f" {ratios.median():.2f} ({gmean(ratios):.2f}) |"
    assert row in page("docs/forecasting.md")


@pytest.mark.parametrize(
    ("experiment", "method"),
    [
        *(("tilted", name) for name in ("split", "loo-stab", "full-exact")),
        ("tilted-auto", "auto"),
        ("tilted-labels", "split"),
    ],
)
def test_shifts(experiment, method):
    found = by_method("shift", experiment, "coverage_mean").mean()
    figures = (f"{found[f'{method}(weighted={way})']:.3f}" for way in ("false", "true", "estimate"))
    assert f"| `{method}` | {' | '.join(figures)} |" in page("docs/checks.md")


def test_chronos_2():
    found = [by_method("series", f"pretrained-{horizon}", "capped_winkler_mean") for horizon in (1, 6)]
    ratios = [each["auto"] / each["chronos-2"] for each in found]
    row = " | ".join(f"{each.median():.2f} ({gmean(each):.2f})" for each in ratios)
    assert f"150 steps | Not tuned on | {row} |" in page("docs/forecasting.md")
    assert f"six steps ahead, by {ratios[1].median() - 1:.0%} at the median" in page("README.md")


def test_clusters():
    for table, found in by_method("shift", "clusters", "coverage_mean").iterrows():
        row = f"| `{table}` | {found['auto(weighted=false)']:.3f} | {found['auto(weighted=true)']:.3f} |"
        assert row in page("docs/checks.md")


@pytest.mark.parametrize("l2", [0.01, 0.001])
@pytest.mark.parametrize("table", ["boston", "diabetes"])
def test_lengths_under_each_bound(table, l2):
    mean, sd = (means("practical", "penalty", f"length_{each}").loc[table] for each in ("mean", "sd"))
    methods = ["loo-stab (paper bound)", "loo-stab (gradient bound)", "loo-stab", "full-exact", "split"]
    figures = (f"{mean[key]:.2f} ({sd[key]:.2f})" for key in ((method, f"rlm(l2={l2})") for method in methods))
    assert f"| {table.title()} | {l2} | {' | '.join(figures)} |" in page("docs/performance.md")


def test_the_series_claims_are_over_series_and_against_every_rival():
    plan = plan_suite(load_suite("series"))
    for claim, settings in (each for each in plan.claims if each[0].against):
        methods = {cell.method.label for cell in plan.cells if cell.experiment.name in claim.experiments}
        assert claim.over == "tables"
        assert {plan.cells[each.other].method.label for each in settings} == methods - {"auto"}


def learner_figures(experiment, learner, method):
    """Over its own split and CV+, and its time over the split's."""
    score, seconds = (means("learners", experiment, f"{each}_mean") for each in ("winkler", "seconds"))
    plain = "plain" if experiment == "networks" else learner
    ratios = [with_interval(score[method, learner] / score[rival, plain]) for rival in ("split", "cv-plus")]
    return " | ".join([*ratios, f"{(seconds[method, learner] / seconds['split', plain]).median():.0f}×"])


def test_the_learners():
    pattern = r"^\| [^|]+ \| `([\w-]+)` \| `([\w-]+)` \| `([\w-]+)` \| (\d.*) \|$"
    rows = re.findall(pattern, (ROOT / "docs/learners.md").read_text(), re.M)
    assert len(rows) == 13
    for *names, figures in rows:
        assert figures == learner_figures(*names)


def few_shot_figures(tuned):
    """Over the better of CV+'s two models on each dataset, as geometric means."""
    sizes = pd.concat(
        means("few-shot", experiment, "size_mean", tuned=tuned) for experiment in ("four-rows", "eight-rows")
    )
    ratios = sizes.div(sizes["cv-plus"].min(axis=1), axis=0)
    ours = [ratios["auto"], ratios["full-exact", "class-means"], ratios["full-exact", "ridge"], ratios["auto-stack"]]
    return [gmean(each.squeeze()) for each in (*ours, ratios["split"].min(axis=1))]


def test_few_rows_a_class():
    for tuned in (False, True):
        assert " | ".join(f"{each:.2f}" for each in few_shot_figures(tuned)) in page("docs/learners.md")
    assert f"{1 - few_shot_figures(False)[0]:.0%} smaller than CV+'s" in page("README.md")
