import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest
from pandas.testing import assert_frame_equal

from loobench import InputError
from loobench.runner.identity import Identifier
from loobench.store.run import load_run
from loobench.suite.loading import load_suite
from loobench.suite.plan import plan_suite
from support.runs import COMMAND, cli, process, store_run, timeless, wait_until, write_mean_suite

pytestmark = pytest.mark.usefixtures("here")


FAULTS = {
    "raises": ("raise ValueError('singular')", "failed", "ValueError: singular"),
    "exits": ("raise SystemExit(0)", "failed", "SystemExit"),
    "hangs": ("time.sleep(600)", "timeout", "timeout of 2 s"),
    "ends": ("os._exit(7)", "failed", "exited with status 7"),
    "crashes": ("os.kill(os.getpid(), signal.SIGSEGV)", "failed", "SIGSEGV"),
}


@pytest.mark.slow
def test_one_bad_trial_of_six_leaves_five_results_and_a_report(blank_figures):
    # A directory is made atomically, so exactly one trial of each learner misbehaves.
    once = "{{ name = 'mean', label = '{0}', action = \"try: os.mkdir('{0}')\\nexcept OSError: pass\\nelse: {1}\" }}"
    learners = [once.format(name, action) for name, (action, _, _) in FAULTS.items()]
    write_mean_suite(learners=f"[{', '.join(learners)}]", repeats=6, timeout=2)
    shown = cli("run", "suite.toml", "--out", "out", "--jobs", 2, status=1).stdout
    results = pd.read_csv("out/results.csv").set_index("learner")
    for name, (_, status, cause) in FAULTS.items():
        assert results["status"][name].value_counts().to_dict() == {"ok": 5, status: 1}
        assert cause in results["message"][name].dropna().item()
        assert cause in shown
        assert cause in Path("out/index.html").read_text()
    run, ran = store_run()
    assert (ran, run.tally()["ok"]) == (5, 30)


@pytest.mark.slow
def test_a_crash_or_a_stall_within_a_batch_of_quick_trials_costs_no_other():
    (cell,) = plan_suite(load_suite(write_mean_suite(repeats=60))).cells
    crashing, slow = (Identifier().identify(cell)[1].fit_seed(repeat) for repeat in (50, 10))
    action = f"if seed == {crashing}: os._exit(7)\nif seed == {slow}: time.sleep(0.2)"
    run, ran = store_run(write_mean_suite(action, repeats=60), jobs=1)
    assert run.results.query("status != 'ok'")["repeat"].tolist() == [50]
    assert (ran, run.tally()["ok"]) == (60, 59)


@pytest.mark.slow
def test_a_learner_that_writes_to_its_input_fails_alone():
    learners = '[{ name = "mean", label = "bad", action = "y += 1" }, "mean"]'
    run, _ = store_run(write_mean_suite(learners=learners, methods='{ name = "full", search = "root" }'))
    assert run.results.groupby("learner")["status"].unique().map(list).to_dict() == {"bad": ["failed"], "mean": ["ok"]}


@pytest.fixture
def stalled():
    """A real run that has saved some trials, and whose workers wait while the file `gate` exists."""
    wait = "while len(os.listdir('seen')) > 5 and Path('gate').exists(): time.sleep(0.05)"
    write_mean_suite(f"{wait}\nPath('seen', str(seed)).touch()", repeats=12)
    Path("seen").mkdir()
    Path("gate").touch()
    words = [*COMMAND, "run", "suite.toml", "--out", "out", "--jobs", "2"]
    with Path("log").open("w") as log:
        run = psutil.Popen(words, stdout=log, stderr=subprocess.STDOUT, start_new_session=True)

    def saved():
        with suppress(InputError):
            return load_run(Path("out")).tally()["ok"] >= 3

    try:
        wait_until(saved)
        yield run
    finally:
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
        run.wait()


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.slow
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)])
def test_a_stopped_run_keeps_its_trials_leaves_no_worker_and_resumes(stalled, number, status):
    children = stalled.children(recursive=True)
    assert len(children) >= 2
    # A terminal sends Ctrl-C to the whole group; kill reaches the parent alone.
    (os.killpg if number == signal.SIGINT else os.kill)(stalled.pid, number)
    assert stalled.wait(120) == status
    wait_until(lambda: not any(map(alive, children)))
    kept = load_run(Path("out")).tally()
    assert kept["ok"] >= 3
    assert kept["missing"] == 12 - kept["ok"] > 0
    if number != signal.SIGKILL:
        assert "not run yet" in Path("out/index.html").read_text()
        assert "Traceback" not in Path("log").read_text()
    Path("gate").unlink()
    resumed, ran = store_run()
    assert ran == kept["missing"]
    assert_frame_equal(timeless(resumed.table()), timeless(store_run(out="whole")[0].table()))


@pytest.mark.slow
def test_a_second_run_into_one_folder_is_refused_and_the_first_finishes(stalled):
    assert "another loobench process" in process("run", "suite.toml", "--out", "out", "--fresh", status=2).stderr
    Path("gate").unlink()
    assert stalled.wait(180) == 0
    assert load_run(Path("out")).tally()["ok"] == 12
