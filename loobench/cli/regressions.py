"""``loobench compare``, ``continuous``, ``bisect`` and ``history``."""

from pathlib import Path
from typing import Any

import click

from loobench.cli import options, policy
from loobench.cli.messages import FAILURE, show, tell
from loobench.cli.run import shown_progress
from loobench.core.errors import InputError
from loobench.core.wording import counted

_workload = options.together(
    click.option("--suite", metavar="SUITE", help="A suite file, or the name of a shipped suite."),
    click.option("--benchmarks", metavar="PATH", help="A file or a folder of pytest-benchmark's tests."),
    options.trials,
    options.plugin_files,
    click.option("--debug", is_flag=True, help="If a revision does not install or start, show the whole traceback."),
)


@click.command(short_help="Find regressions between two runs.")
@click.argument("base", type=options.PATH)
@click.argument("new", type=options.PATH)
@policy.verdict
def compare(base: Path, new: Path, strict: bool, form: str, **rules: Any) -> None:
    """Compare NEW with the baseline BASE: two run folders, or two pytest-benchmark JSON files.

    Exits 1 on a regression: a time or a metric that is significantly worse and past its tolerance, a target such as
    coverage that is now missed, more model fits, or a trial that now fails or is skipped.
    """
    from loobench.analysis import compare

    chosen = policy.policy_of(**rules)
    comparison = compare.compare((compare.load_measurement(base), compare.load_measurement(new)), policy=chosen)
    chosen.require_known(comparison.measured)
    policy.give_verdict(comparison, strict, form)


@click.command(short_help="Run two git revisions side by side, and compare them.")
@click.argument("base")
@click.argument("new", required=False)
@_workload
@click.option("--out", type=options.PATH, metavar="DIR", help="Keep the results: DIR/base, DIR/new, or their .json.")
@policy.verdict
def continuous(base: str, new: str | None, out: Path | None, strict: bool, form: str, **given: Any) -> None:
    """Run a suite, benchmarks or both under the git revisions BASE and NEW, and compare them. Exits 1 on a regression.

    NEW defaults to the working tree as it is, which is never changed. Each revision runs its own copy of the suite
    and its plugins. Their trials run in pairs, in random order on one core, so that the machine's drift cancels.
    The bounds of an exact learner whose code has changed are audited.
    """
    from loobench.continuous.session import Workload, compare_revisions

    rules = policy.policy_of(given["threshold"], given["tolerance"], given["accept"])
    # A bar's redrawing would share the machine with the timed trials.
    with shown_progress(may_draw=False) as progress:
        comparison = compare_revisions(base, new, options.build(Workload, given), rules, out, tell, progress)
    policy.give_verdict(comparison, strict, form)


@click.command(short_help="Find the commit that brought a regression.")
@click.argument("good")
@click.argument("bad")
@_workload
@policy.tolerances
@policy.accept
def bisect(good: str, bad: str, **given: Any) -> None:
    """Name the first commit after GOOD that shows each regression of BAD. Exits 1 if BAD has none.

    Each step runs a commit beside GOOD, as `continuous` does. The repository is only read, and commits that do not
    install or run are stepped over.
    """
    from loobench.continuous.bisection import find_culprits
    from loobench.continuous.session import Workload
    from loobench.report.comparison import explained_faults

    rules = policy.policy_of(given["threshold"], given["tolerance"], given["accept"])
    with shown_progress(may_draw=False) as progress:
        culprits = find_culprits(good, bad, options.build(Workload, given), rules, tell, progress)
    for culprit in culprits:
        if culprit.stepped_over:
            show("The first bad commit is one of these. Only the last could be measured:")
            show("\n".join(f"  {each}" for each in [*culprit.stepped_over, culprit.commit]))
        else:
            show(f"The first bad commit is {culprit.commit}")
        for name, text in explained_faults(culprit.comparison, culprit.faults).items():
            show(f"    {name}: {text}")
    if not culprits:
        show(f"{bad} shows no regression against {good}, so there is no commit to find.")
        raise SystemExit(FAILURE)


@click.command(short_help="Write a trend page over several runs.")
@click.argument("folders", type=options.PATH, nargs=-1, required=True, metavar="DIR...")
@click.option(
    "--out",
    type=options.PATH,
    default="reports/history.html",
    show_default=True,
    metavar="FILE",
    help="The HTML page to write.",
)
@policy.tolerances
def history(folders: list[Path], out: Path, **rules: Any) -> None:
    """Write a page of trends for each machine, with steps and slow creep marked.

    Each DIR is a run folder, a pytest-benchmark JSON file, or a folder of either, such as .benchmarks. Runs are in the
    order of their commits if all have one, and otherwise of their starts.
    """
    from loobench.analysis.history import history
    from loobench.report.trends import described, write_history

    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out must name an .html file, got {out}")
    with shown_progress() as progress:
        found = history(folders, policy.policy_of(**rules), progress)
    write_history(found, out)
    for own in found.machines:
        if found.machines[1:]:
            show(f"On {own.machine}, {counted(len(own.points), 'run')}:")
        for trend in own.trends:
            for step in trend.steps:
                show(f"{own.points[step.position].name}: {trend.name}: {described(step, own)} ({step.kind})")
    is_creep = [step.since is not None for own in found.machines for trend in own.trends for step in trend.steps]
    runs, creep = sum(len(own.points) for own in found.machines), f"; slow changes: {sum(is_creep)}" * any(is_creep)
    show(f"{runs} runs; step changes: {is_creep.count(False)}{creep}. Page: {out}")
