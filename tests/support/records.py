"""Run folders made of given numbers, so that analysis and reports can be tested against known answers."""

from pathlib import Path

import numpy as np

from loobench.store.database import locked, writing
from loobench.store.records import CellRecord, SuiteRecord, TrialRecord
from loobench.store.run import load_run

AWKWARD_LABELS = ["<b>x</b>", "=1+1", "a_b & 50%", "$x", "../x", r"$\frac$ | {{ 7 }}", "_Größe α 名"]


def cell(method, *, repeats=20, learner="rlm", dataset="data", experiment="e", guarantee="exact", **columns):
    """One cell and its trials. A column is one value or one a repeat; ``l2``, ``n`` and ``swept`` are settings."""
    l2, n, swept = columns.pop("l2", 1.0), columns.pop("n", 100), columns.pop("swept", False)
    screening = "fdp" in columns
    defaults = {"power": 0.5} if screening else {"coverage": 0.9, "length": 3.0}
    columns = defaults | {"seconds": 0.01, "probe": 1e-4, "fits": 1, "status": "ok"} | columns
    metrics = [name for name in columns if name not in ("seconds", "probe", "fits", "status")]
    sweeps = {axis: {"family": "", "values": {}} for axis in ("dataset", "learner", "method")}
    sweeps["learner"] = {"family": learner, "values": {"l2": l2} if swept else {}}
    label = f"{learner}(l2={l2})" if swept else learner
    record = CellRecord(
        *(repr((experiment, dataset, label, method, n)), experiment, "screening" if screening else "intervals"),
        *(dataset, label, method, n, 50, [0.1], repeats, guarantee, "", metrics),
        {"dataset": {"name": dataset}, "learner": {"name": learner, "l2": l2}, "method": {"name": method}, "seed": 0},
        sweeps,
        None,
    )
    trials = []
    for values in zip(*(np.broadcast_to(column, repeats).tolist() for column in columns.values()), strict=True):
        row = dict(zip(columns, values, strict=True))
        measured = (row["seconds"], row["probe"], row["fits"], 0, 0, [{name: row[name] for name in metrics}])
        trials.append(TrialRecord("ok", "", *measured) if row["status"] == "ok" else TrialRecord(row["status"], "why"))
    return record, trials


def made_run(folder, *cells, cpu="Chip", started="2026-01-01T00:00:00+00:00", reference=(), name="made", **more):
    names = dict.fromkeys(record.experiment for record, _ in cells)
    experiments = [{"name": each, "task": "intervals", "description": each, "notes": [each]} for each in names]
    machine = {"cpu": cpu, "cores": 2, "system": "Linux", "blas": [], "versions": {"python": "3"}}
    provenance = {"started": started, "machines": [machine], "workers": 1, "threads_per_worker": 1}
    provenance |= {"executor": "local", "plugins": {}, "git": {"suite": None, "loobench": None}} | more
    with locked(Path(folder)), writing(Path(folder)) as store:
        suite = SuiteRecord(name, name, name, "loobench run made", experiments, list(reference))
        store.begin(suite, [record for record, _ in cells], provenance)
        store.save((record, repeat, trial) for record, trials in cells for repeat, trial in enumerate(trials))
    return load_run(Path(folder))


def noisy(centre, spread, seed, repeats=20):
    return centre + spread * np.random.default_rng(seed).standard_normal(repeats)
