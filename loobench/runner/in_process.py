"""Running jobs in this process, where a debugger can reach them."""

import pickle
from collections.abc import Iterator
from dataclasses import replace

from threadpoolctl import threadpool_limits

from loobench.runner.pool import Finished
from loobench.runner.privacy import scrubbed_trial
from loobench.runner.provenance import machine
from loobench.runner.trial import TrialRunner
from loobench.runner.worker import Job


class InProcessPool:
    """Runs one job at a time, with no time limit, since a person may be at a breakpoint."""

    def __init__(self) -> None:
        self.workers, self.machines = 1, [machine()]

    def run(self, jobs: Iterator[Job]) -> Iterator[Finished]:
        runner = TrialRunner()
        with threadpool_limits(1):
            for job in jobs:
                spec = replace(pickle.loads(job.spec), timeout=None)
                yield [(job, scrubbed_trial(runner.run(spec, job.repeat)))]

    def close(self) -> None:
        """There is no process to end."""
