"""A cell's identity: a key that changes with its parameters, seed, data or code, and with nothing else."""

import json
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

from loobench.core.component import Component
from loobench.runner.digests import digest
from loobench.runner.privacy import scrubbed
from loobench.runner.sources import SourceFinder, file_digest
from loobench.runner.trial import TrialSpec
from loobench.store.records import CellRecord
from loobench.suite.cells import Cell, Variant

# Run by every trial. The public names that plugins import all come from these modules' imports.
_HARNESS = ["loobench.runner.timing", "loobench.runner.probe", "loobench.core.task", "loobench.core.theorems"]


def _naming(axis: str, variant: Variant) -> Any:
    """What ``CellRecord.sweeps`` has of a variant. A dataset's other parameters describe data, and may be private."""
    further = {
        "shown": variant.shown,
        "changed": {} if axis == "dataset" else variant.changed,
        "bounds": variant.bound_parameters,
        "shared": variant.shared,
    }
    naming = {"family": variant.family, "values": variant.swept} | {key: each for key, each in further.items() if each}
    return json.loads(json.dumps(naming, default=str))


class Identifier:
    """Gives a plan's cells their records and trial specs, and gathers the files that they need."""

    def __init__(self) -> None:
        self.finder = SourceFinder()
        self.data_files: dict[Path, str] = {}
        self._described: dict[int, tuple[dict[str, Any], str]] = {}
        self._uses: Counter[str] = Counter()
        harness = self.finder.of_modules(_HARNESS)
        # The trial's own file counts, but not the planning and storage that it imports.
        trial_file = Path(__file__).with_name("trial.py")
        harness.digests["loobench.runner.trial"] = file_digest(trial_file)
        self._harness = harness.digest()

    def _plain(self, value: Any, nested_code: list[str]) -> Any:
        """A parameter as JSON. A file stands for its content, so that moving it changes nothing."""
        if isinstance(value, Path):
            if value not in self.data_files:
                self.data_files[value] = file_digest(value)
            return f"sha256:{self.data_files[value]}"
        if isinstance(value, Component):
            settings, code = self._describe(value)
            nested_code.append(code)
            return settings
        return sorted(value, key=repr) if isinstance(value, set | frozenset) else repr(value)

    def _describe(self, component: Component | None) -> tuple[dict[str, Any], str]:
        """A component's settings, and a digest of its code. Both take in the components nested in it."""
        if component is None:
            return {}, ""
        if id(component) not in self._described:
            parameters = {name: getattr(component, name) for name in type(component).model_fields}
            code = [self.finder.of_component(component).digest()]
            plain = json.dumps(parameters, default=partial(self._plain, nested_code=code))
            settings = {"name": component.name} | json.loads(plain)
            if fingerprint := getattr(component, "fingerprint", str)():
                settings["(content)"] = fingerprint
            self._described[id(component)] = settings, "".join(code)
        return self._described[id(component)]

    def identify(self, cell: Cell) -> tuple[CellRecord, TrialSpec | None]:
        """Return what the store keeps of a cell, and what a worker needs unless the cell is skipped."""
        variants = {"dataset": cell.dataset, "learner": cell.learner, "method": cell.method}
        described = {
            axis: ({"name": variant.entry.name}, "") if variant.absent else self._describe(variant.component)
            for axis, variant in variants.items()
        }
        settings: dict[str, Any] = {axis: parameters for axis, (parameters, _) in described.items()}
        settings["seed"] = cell.suite_seed
        task = self._describe(cell.task)
        if type(cell.task).model_fields:
            settings["task"] = task[0]
        obstacle, guarantee, experiment = cell.obstacle, cell.guarantee, cell.experiment
        key = digest([experiment.name, task, described, cell.seed, cell.levels, obstacle, self._harness], 24)
        # Equal cells under two labels are run separately, as a check on the noise would want.
        self._uses[key] += 1
        # The metrics come last, since kept answers serve any.
        key = f"{key}.{self._uses[key]}.{digest(sorted(map(self._describe, cell.metrics), key=str), 12)}"
        record = CellRecord(
            key=key,
            experiment=experiment.name,
            task=experiment.task,
            dataset=cell.dataset.label,
            learner=cell.learner.label,
            method=cell.method.label,
            n=cell.n,
            m=cell.m,
            levels=list(cell.levels),
            repeats=cell.repeats,
            guarantee=guarantee.label if guarantee else "",
            guarantee_note=guarantee.note if guarantee else "",
            metrics=[metric.column for metric in cell.metrics],
            settings=settings,
            sweeps={axis: _naming(axis, variant) for axis, variant in variants.items()},
            optimum=cell.optimum,
        )
        if obstacle:
            return scrubbed(record), None
        return scrubbed(record), TrialSpec(
            key=key,
            data_key=digest(described["dataset"]),
            work_key=digest([described["learner"], described["method"]]),
            task=cell.task,
            dataset=cell.dataset.component,
            learner=cell.learner.component,
            method=cell.method.component,
            metrics=cell.metrics,
            n=cell.n,
            m=cell.m,
            levels=cell.levels,
            seed=cell.seed,
            timeout=experiment.timeout,
            keeps_answers=cell.keeps_answers,
        )
