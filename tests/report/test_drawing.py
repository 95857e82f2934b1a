import os
from functools import partial

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.cbook import boxplot_stats
from matplotlib.figure import Figure

from loobench.analysis.summary import summarise
from loobench.report.box_plots import box_plots
from loobench.report.drawing import draw_all
from loobench.report.style import Looks
from support.records import cell, made_run, noisy
from support.runs import wait_until


@pytest.mark.parametrize("dies", [False, True], ids=["lives", "dies"])
def test_figures_are_the_same_whichever_process_draws_them(tmp_path, dies):
    parent, helped = os.getpid(), tmp_path / "helped"

    def plot(number):
        if os.getpid() == parent:
            wait_until(helped.exists)
        else:
            helped.touch()
            if dies:
                os._exit(1)
        return Figure((0.2, 0.1 * number))

    plots = [partial(plot, number) for number in range(1, 9)]
    with mpl.rc_context({"savefig.facecolor": "red"}):
        assert draw_all(plots, jobs=2) == draw_all(plots, jobs=1)


def test_a_box_spans_the_quartiles_and_an_outlier_stands_alone(here):
    lengths = np.append(noisy(3, 0.1, 0)[:19], 9.0)
    run = made_run("run", cell("a", length=lengths))
    (plot,) = box_plots(run, summarise(run), Looks.of(run.cells))
    axes = plot().axes[1]
    boxes, lines, _ = axes.collections
    assert np.unique(boxes.get_paths()[0].vertices[:, 0]) == pytest.approx(np.percentile(lengths, [25, 75]))
    ends = np.concatenate(lines.get_segments())[:, 0]
    assert np.median(lengths) in ends
    assert ends.max() == boxplot_stats(lengths)[0]["whishi"] < 9
    assert 9.0 in axes.lines[0].get_xdata()
