"""Running a suite from start to report."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from loobench.core.errors import InputError
from loobench.core.wording import first_few
from loobench.report.content import Report
from loobench.report.folder import OUTPUTS, write_report
from loobench.runner import Progress
from loobench.runner.execution import Execution, RunOptions, check_experiments, execute
from loobench.runner.field import choose_field, own_models, with_fields
from loobench.runner.field_file import SUFFIX, read_field, write_field
from loobench.runner.privacy import scrub
from loobench.runner.provenance import command_line, processor_inquiry
from loobench.store.database import FILE_NAME, Stored, locked, reading
from loobench.store.run import Run, load_run
from loobench.suite.loading import load_suite, shipped_suites
from loobench.suite.plan import Plan, plan_suite


@dataclass(frozen=True)
class Request:
    """A validated plan, how to run it, and the command that would do the same."""

    plan: Plan
    folder: Path
    options: RunOptions
    command: str


def request_run(
    suite: str | Path,
    out: str | Path | None,
    options: RunOptions,
    repeats: int | None = None,
    seed: int | None = None,
    plugins: Sequence[str | Path] = (),
    added_methods: Sequence[str] = (),
    fields: Sequence[str | Path] = (),
    added_learners: Sequence[str] = (),
) -> Request:
    """Check everything that can be checked before work starts."""
    processor_inquiry()
    loaded, files = load_suite(suite), [Path(path) for path in plugins]
    chosen = [choose_field(each, loaded) for each in dict.fromkeys(fields)]
    plan = plan_suite(
        loaded,
        repeats=repeats,
        seed=seed,
        plugins=files,
        added_methods=added_methods,
        added_learners=added_learners,
        own_models=own_models(chosen),
    )
    check_experiments(plan, options.only)
    if chosen:
        plan, adopted = with_fields(plan, chosen)
        options = replace(options, adopted=adopted)
    folder = Path("reports", _file_name(plan.suite.name)) if out is None else Path(out)
    _check_folder(folder, plan)
    is_shipped = plan.suite.path.resolve() in (*shipped_suites().values(), *map(Path.resolve, plan.registry.suites))
    words = ["run", plan.suite.path.stem if is_shipped else _shown(plan.suite.path)]
    flags = {"--repeats": repeats, "--seed": seed, "--jobs": options.jobs}
    lists = {
        "--field": [_shown(Path(each)) for each in fields],
        "--plugin": list(map(_shown, files)),
        "--add-method": list(added_methods),
        "--add-learner": list(added_learners),
    }
    return Request(plan, folder, options, command_line(words, flags | lists))


def _file_name(suite_name: str) -> str:
    """A suite's name is text, never a path."""
    return re.sub(r"[^\w.-]+", "-", suite_name).strip(".-")[:60] or "suite"


def export_field(folder: Path, path: Path | None, source: str) -> tuple[Path, int, int]:
    """Write a run as a field. Return its file, and the numbers of cells written and left out."""
    run = load_run(folder)
    path = path or Path(_file_name(run.suite.name) + SUFFIX)
    if path.exists():
        try:
            read_field(path)
        except InputError:
            raise InputError(f"{path} is not a field, and would be overwritten; choose another name") from None
    return path, *write_field(run, path, source)


def _check_folder(folder: Path, plan: Plan) -> None:
    """Refuse a folder that holds a user's files, or the run of an unrelated suite."""
    if not (folder / FILE_NAME).exists():
        if taken := [name for name in OUTPUTS if (folder / name).exists()]:
            raise InputError(f"{folder} is not a run folder, and its {taken[0]} would be overwritten; choose another")
        return
    with reading(folder) as connection:
        stored = Stored(connection).cells()
    # Experiments are one if they have one name, and a dataset or a method in common.
    known = {(cell.experiment, label) for cell in stored for label in (cell.dataset, cell.method)}
    planned = {(cell.experiment.name, each.label) for cell in plan.cells for each in (cell.dataset, cell.method)}
    if known and known.isdisjoint((scrub(name), scrub(label)) for name, label in planned):
        names = first_few(dict.fromkeys(cell.experiment for cell in stored))
        raise InputError(
            f"{folder} holds the run of another suite, which shares no experiment with {plan.suite.path} "
            f"(it has {names}). Choose another folder with --out."
        )


def _shown(path: Path) -> str:
    """A path as it may be published: relative to the working folder, or else its name alone."""
    absolute = path.absolute()
    return str(absolute.relative_to(Path.cwd())) if absolute.is_relative_to(Path.cwd()) else path.name


def carry_out(
    request: Request, progress: Progress = lambda *_: None, *, pages: bool = True
) -> tuple[Report, Execution]:
    """Run what is missing and write the report, a partial one too if the run was interrupted."""
    with locked(request.folder):
        execution = execute(request.plan, request.folder, request.options, request.command, progress)
        run, figures = load_run(request.folder), not execution.interrupted
        only, jobs = _worth_reporting(run, request.options), request.options.jobs
        return write_report(run, only=only, pages=pages, figures=figures, jobs=jobs, progress=progress), execution


def _worth_reporting(run: Run, options: RunOptions) -> list[str]:
    """Under ``only``, an experiment that has nothing but a field's results was not asked for. Empty stands for all."""
    if not (options.only and options.adopted):
        return []
    own = (run.cells[at] for at in run.succeeded["cell"].unique() if not run.cells[at].is_published)
    return list(dict.fromkeys([*map(scrub, options.only), *(cell.experiment for cell in own)]))


def run_suite(
    suite: str | Path,
    out: str | Path | None = None,
    *,
    jobs: int | None = None,
    repeats: int | None = None,
    only: str | Sequence[str] = (),
    seed: int | None = None,
    fresh: bool = False,
    scheduler: str | None = None,
    plugins: str | Path | Sequence[str | Path] = (),
    add_methods: str | Sequence[str] = (),
    add_learners: str | Sequence[str] = (),
    field: str | Path | Sequence[str | Path] | None = None,
    report: bool = True,
) -> pd.DataFrame:
    """Run or resume a suite, write its report, and return the rows of ``results.csv``.

    A failed trial raises nothing: see the ``status`` column. Ctrl-C raises ``KeyboardInterrupt`` once the
    finished trials are saved and reported.

    Parameters
    ----------
    suite
        A TOML file, or the name of a shipped suite.
    out
        The run folder; by default ``reports/<suite's name>``.
    jobs
        The number of worker processes; by default one per core.
    repeats, seed
        Override the suite's.
    only
        The experiments to run; by default all.
    fresh
        Delete their stored trials first.
    scheduler
        The address of a Dask scheduler to run on.
    plugins
        Single-file plugins to load.
    add_methods, add_learners
        Methods and learners of your own, each to join every experiment that it suits.
    field
        With ``"published"``, the suite's own methods take the results that ship with loobench, and are not run. The
        file of another's field adds their results too. A list may have both.
    report
        False to write only the CSV files, and draw nothing.
    """
    options = RunOptions(jobs, _listed(only), fresh, scheduler)
    entrants = _listed(add_methods), _listed(field or ()), _listed(add_learners)
    request = request_run(suite, out, options, repeats, seed, _listed(plugins), *entrants)
    written, execution = carry_out(request, pages=report)
    if execution.interrupted:
        raise KeyboardInterrupt
    return written.whole_run.table()


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | Path) else list(given)
