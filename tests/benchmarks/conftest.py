"""Each benchmark asserts that its result is right. Speed and memory are reported against targets, never asserted."""

from dataclasses import dataclass

import pytest
from threadpoolctl import threadpool_limits

_figures: dict[str, float] = {}


@dataclass(frozen=True)
class Target:
    """``figure / per``, which should be at least ``least`` or at most ``most``. With neither, it is just shown."""

    title: str
    figure: str
    per: str | float
    least: float | None = None
    most: float | None = None


def _speed_up(title, test, slow, least):
    return [
        Target(f"{title}, {size}", f"{test}[{size}-{slow}]", f"{test}[{size}-loobench]", least=least)
        for size in ("simulation", "boston")
    ]


def _alternated(name, other, rows, most):
    return Target(f"{name} over {other}, {rows:,} rows", f"alternated[{name}-{other}-{rows}] ratio", 1.0, most=most)


TARGETS = [
    *_speed_up("sgd fit against a NumPy loop", "sgd_fit", "loop", 100),
    *_speed_up("rlm fit against cvxpy", "rlm_fit", "cvxpy", 300),
    *_speed_up("full with sgd against the loop", "full_with_sgd", "loop", 300),
    *_speed_up("mlp fit against a NumPy loop", "mlp_fit", "loop", 30),
    _alternated("gradient", "mapie-split", 10**6, most=1.5),
    _alternated("curvature", "mapie-split", 10**6, most=2.5),
    Target("MAPIE CV+ over curvature, 1e4", "intervals[mapie-cv-plus-10000]", "intervals[curvature-10000]", least=500),
    Target("gradient, 1e6 over 1e5", "intervals[gradient-1000000]", "intervals[gradient-100000]", most=15),
    Target("curvature, 1e6 over 1e5", "intervals[curvature-1000000]", "intervals[curvature-100000]", most=15),
    _alternated("full-exact", "curvature", 10**3, most=3),
    _alternated("full-exact", "curvature", 10**6, most=5),
    *(
        Target(f"weighted over plain {bound}, 1e6", f"weighted[LeaveOneOutStable-{bound}-1000000] ratio", 1.0, most=3)
        for bound in ("gradient", "curvature")
    ),
    Target("weighted over plain full-exact, 1e5", "weighted[FullExact-curvature-100000] ratio", 1.0),
    *(
        target
        for case in ("huber", "log-cosh", "elastic-net", "cqr")
        for test in [f"beside_refits[{case}]"]
        for target in (
            Target(f"{case}: single refits over full-certified", f"{test} single", test, least=20),
            Target(f"{case}: batched refits over full-certified", f"{test} batched", test),
            Target(f"{case}: length over full's, per cent", f"{test} length", 0.01, most=102),
        )
    ),
    *(
        Target(f"{loss}: full-certified over loo-stab, 1e5", f"beside_loo_stab[{loss}] ratio", 1.0, most=2)
        for loss in ("huber", "log-cosh")
    ),
    Target(
        "forest: scikit-learn's fit over ours", "forest_fit[ExtraTreesRegressor]", "forest_fit[ExtraTrees]", least=1
    ),
    *(
        Target(f"forest: {kind}'s fit over a row", f"forest_fit[{kind}]", "forest_rows row_seconds", least=10)
        for kind in ("ExtraTreesRegressor", "RandomForestRegressor")
    ),
    Target("forest: gigabytes for 1e4 rows", "forest_memory bytes", 1e9, most=1),
    *(
        Target(f"forest: length, {2**k} distinct rows", f"forest_on_few_distinct_rows[{k}] ratio", 1.0, most=1.1)
        for k in (3, 5)
    ),
    Target("auto: minutes for 1e6 rows", "auto", 60.0, most=10),
    Target("auto: gigabytes for 1e6 rows", "auto bytes", 1e9, most=4),
    Target("labels: full over loo-stab, 1e3", "labels[full-1000]", "labels[loo-stab-1000]", least=50),
    Target("labels: memory, 1e5 over 1e4", "labels[loo-stab-100000] bytes", "labels[loo-stab-10000] bytes", most=10.5),
    *(
        Target(f"logistic, {case}: refits over full-certified", f"logistic_beside_refits[{case}] ratio", 1.0, least=10)
        for case in ("3-500", "11-150")
    ),
    Target("class-means over CV+", "class_means_beside_cv_plus ratio", 1.0, most=1),
    *(
        target
        for task in ("regions", "multi-label")
        for target in (
            Target(f"{task}: over five single responses", f"five_outputs[{task}] ratio", 1.0, most=3),
            Target(f"{task}: gigabytes", f"five_outputs[{task}] bytes", 1e9, most=2),
        )
    ),
    Target("loo-cfbh, 1e6 over 1e5", "screening[1000000]", "screening[100000]", most=35),
    *(
        Target(f"{name}: peak memory over data, 1e6", f"memory[{name}] bytes", 8 * 21 * 2e6, most=4)
        for name in ("gradient", "curvature", "loo-cfbh")
    ),
    Target("predict: time, 1e6 over 1e5", "predict[1000000]", "predict[100000]", most=15),
    Target("predict: memory, 1e6 over 1e5", "predict[1000000] bytes", "predict[100000] bytes", most=15),
    Target("predict: gigabytes for 1e6 rows", "predict[1000000] bytes", 1e9, most=1.5),
    Target("predict: seconds for 100 rows of 2,000 columns", "wide_table cpu_seconds", 1.0, most=2),
    Target("runner: milliseconds a trivial trial", "trivial_trials[100000]", 100.0, most=1),
    Target("runner: time, 1e5 over 1e4 trials", "trivial_trials[100000]", "trivial_trials[10000]", most=10),
    Target("runner: memory, 1e5 over 1e4", "trivial_trials[100000] bytes", "trivial_trials[10000] bytes", most=10),
    Target("paper suite: one worker over two", "paper_suite[1]", "paper_suite[2]", least=1.7),
    Target("clock: split over the bare work", "clock[split] ratio", 1.0, most=2),
    Target("clock: loo-stab over the bare work", "clock[loo-stab] ratio", 1.0, most=1.4),
    *(
        Target(f"estimator, {case}, over MAPIE, 1e6", f"estimator_beside_mapie[{case}] ratio", 1.0, most=most)
        for way, most in (("gradient", 2), ("curvature", 2), ("full-exact", 10))
        for case in (f"1-{way}", f"2-{way}")
    ),
    Target("clock: split in a real run over a warm loop", "clock_in_a_real_run ratio", 1.0, most=2),
    Target("check: milliseconds added, 500 rows", "automatic_check[500] added", 1e-3, most=5),
    Target("check: checked over unchecked, 1e6", "automatic_check[1000000] ratio", 1.0, most=1.1),
    Target("forecaster: milliseconds a step", "update[10000]", 2.0, most=1),
    Target("forecaster: time, 1e5 over 1e4 steps", "update[100000]", "update[10000]", most=1.1),
    Target(
        "forecaster: state, 1e5 over 1e4 steps", "update[100000] state_bytes", "update[10000] state_bytes", most=1.01
    ),
    Target("forecast: seconds for 100 series", "forecast_command[1]", 1.0, most=60),
    Target("forecast: the same, 6 steps ahead", "forecast_command[6]", 1.0),
    Target("auto: with 1,000 levels over without", "many_levels ratio", 1.0, most=2),
    Target("saved auto: megabytes", "file_of_auto file_bytes", 1e6, most=8),
    Target("saved auto: milliseconds for one row", "file_of_auto", 1e-3),
    Target("apply: gigabytes for 1e6 rows", "apply[10000] bytes", 1e9, most=1),
    Target("apply: the same, from 1e6 training rows", "apply[1000000] bytes", 1e9, most=1),
    *(
        Target(f"{kernel}: share of its call saved", f"plain_way[{kernel}] saved", 1.0, least=0.1)
        for kernel in [
            "even-pieces",
            "whitened-norms",
            "gram",
            "huber-solver",
            "sgd-refits",
            "kernel-sgd-refits",
            "mlp-refits",
        ]
    ),
    *(
        Target(f"{name}, ten times the {what}", f"growth[{what}-10] {figure}", f"growth[{what}-1] {figure}", most=12)
        for what in ("rows", "columns", "classes", "series")
        for name, figure in (("time", "cpu_seconds"), ("memory", "bytes"))
    ),
    Target("auto's booster: scikit-learn over ours", "booster[scikit-learn]", "booster[loobench]"),
    *(
        Target(f"gp, kernel {kernel}: {peer} over ours", f"gp[{peer}-{kernel}]", f"gp[loobench-{kernel}]")
        for peer, kernel in (("scikit-learn", "search"), ("scikit-learn", "given"), ("online-cp", "given"))
    ),
    *(
        Target(f"{name}: share of the peak rate", f"peak_{name} rate", f"peak_{name} peak_rate")
        for name in ("predict", "gram", "norms", "refits[sgd]", "refits[mlp]")
    ),
]


@pytest.fixture(autouse=True)
def recorded(request, benchmark):
    """Use one thread, and keep the figures for the targets."""
    with threadpool_limits(1):
        yield
    name = request.node.name.removeprefix("test_")
    if benchmark.stats:
        _figures[name] = benchmark.stats.stats.median
    if "peak_bytes" in benchmark.extra_info:
        _figures[f"{name} bytes"] = benchmark.extra_info["peak_bytes"]
    _figures.update({f"{name} {key}": value for key, value in benchmark.extra_info.items()})


def _refusal_targets():
    for case in [name for name in _figures if name.startswith("refusal[") and name.endswith("]")]:
        yield Target(f"{case}: seconds", f"{case} cpu_seconds", 1.0, most=5)
        yield Target(f"{case}: gigabytes", f"{case} bytes", 1e9, most=1)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("targets (ratios of medians)")
    for target in [*TARGETS, *_refusal_targets()]:
        per = _figures.get(target.per) if isinstance(target.per, str) else target.per
        if per and target.figure in _figures:
            ratio = _figures[target.figure] / per
            if not (target.least or target.most):
                terminalreporter.line(f"{target.title:<52}{ratio:>10.2f}")
                continue
            met = ratio >= target.least if target.least else ratio <= target.most
            bound = f">= {target.least}" if target.least else f"<= {target.most}"
            terminalreporter.line(f"{target.title:<52}{ratio:>10.2f}  {bound:<8}{'met' if met else 'MISSED'}")
