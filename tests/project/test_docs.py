"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from loobench.cli import main
from loobench.suite.schema import Claim, Experiment, FigureSpec, MethodEntry, SuiteFile, TableSpec
from support.latex import overflows
from support.runs import ROOT, cli, write

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("plugins/*/README.md"))]


def follow(page):
    """Do as a reader would: save each block that names a file, and run the rest. Returns what the commands said."""
    said = ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL):
        if name := re.match(r"# (\S+\.(py|toml))\n", block):
            write(name[1], block)
        elif language == "python":
            exec(block, {})
        elif language == "sh":
            for line in block.splitlines():
                program, *words = shlex.split(line)
                assert program == "loobench"
                said += cli(*words).output
    return said


def statuses(name):
    return pd.read_csv(f"reports/{name}/results.csv").groupby("method")["status"].agg(set).to_dict()


@pytest.mark.slow
def test_the_plugin_tutorial(blank_figures, here):
    follow("plugins.md")
    assert statuses("first") == {
        "split": {"ok"},
        "loo-stab": {"ok"},
        "full-certified": {"ok"},
        "full-exact": {"skipped"},
    }
    assert pd.read_csv("reports/extras/results.csv")["longest_set"].gt(0).all()
    assert statuses("skewed") == {"split": {"ok"}, "full": {"ok"}, "loo-stab": {"ok"}}
    assert statuses("ceilings") == {"split": {"ok"}}
    for name in ("logcosh.py", "mean.py", "skewed.py"):
        source = Path(name).read_text()
        assert len([line for line in source.splitlines() if line.strip()]) <= 25
        assert re.findall(r"(?:from|import) (loobench\S*)", source) == ["loobench"]


@pytest.mark.slow
def test_the_guide_from_a_new_learner_to_a_figure(here, program):
    said = " ".join(follow("new-learner.md").split())
    uniform, local = map(float, re.findall(r"mean movement / mean τ = ([\d.]+)", said))
    assert uniform < 0.2 < 0.8 < local <= 1
    assert Path("audit.png").read_bytes().startswith(b"\x89PNG")
    assert re.search(r"derandomized, α = 0.1 loo-stab with knn \d+ of 12", said)
    assert set(
        pd.read_csv("reports/paper/claims.csv").query("against == 'em-split' and metric == 'length'")["settings"]
    ) == {8}
    assert pd.read_csv("reports/knn/claims.csv")[["verdict", "settings"]].to_numpy().tolist() == [["holds", 10]]
    assert b"/MediaBox [ 0 0 234 " in Path("reports/knn/figures/length-by-k.pdf").read_bytes()
    assert overflows(program, "reports/knn", ["figures/length-by-k.tex", "tables/lengths.tex"]) == []
    assert Path("knn.json.xz").exists()


@pytest.mark.slow
def test_the_tutorial(blank_figures, here, capsys):
    said = follow("tutorial.md")
    printed = capsys.readouterr().out
    ends = [float(number) for number in re.findall(r"\d+\.\d*", printed)]
    assert ends == pytest.approx(pd.read_csv("intervals.csv")[["lower", "upper"]][:3].to_numpy().ravel(), rel=1e-6)
    assert "look like the training rows" in printed
    pictures = re.findall(r"\(pictures/(\S+)\)", (ROOT / "docs/tutorial.md").read_text())
    assert pictures
    assert all(Path(picture).exists() for picture in pictures)
    shown = "".join(re.findall(r"```text\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL))
    assert [line for line in shown.splitlines() if line.removesuffix("…") not in said] == []


@pytest.mark.slow
def test_the_page_on_your_data(blank_figures, here):
    follow("your-data.md")
    assert len(pd.read_csv("intervals.csv").query("lower < prediction < upper")) == 42
    assert Path("intervals.png").exists()
    assert pd.read_csv("cultivars.csv")["size"].mean() < 2
    assert pd.read_csv("selected.csv")["selected"].any()
    assert set().union(*statuses("patients").values()) == {"ok"}


@pytest.mark.slow
def test_the_page_on_suites(blank_figures, here):
    follow("suites.md")
    assert statuses("estimators") == {"split": {"ok"}}


@pytest.mark.slow
@pytest.mark.parametrize(("page", "picture"), [("checks.md", "slices.png"), ("forecasting.md", "ahead.png")])
def test_the_pages_on_rows_that_are_not_exchangeable(blank_figures, here, page, picture):
    follow(page)
    assert Path(picture).exists()


@pytest.mark.slow
def test_the_page_on_saved_models(here):
    follow("saving.md")
    assert (pd.read_csv("intervals.csv").eval("lower_95 <= lower_90 < upper_90 <= upper_95")).all()
    calibrated = pd.read_csv("calibrated.csv")
    assert calibrated["prediction"].to_numpy() == pytest.approx(calibrated["guess"].to_numpy())


def test_the_example_of_shifts(capsys):
    exec(re.findall(r"```python\n(.*?)```", (ROOT / "docs/checks.md").read_text(), re.DOTALL)[1], {})
    assert "inf" not in capsys.readouterr().out


def test_every_command_and_suite_key_is_documented():
    commands, suites = ((ROOT / "docs" / name).read_text() for name in ("cli.md", "suites.md"))
    flags = [parameter.opts[0] for parameter in main.commands["run"].params[1:]]
    assert [word for word in (*main.commands, *flags) if f"`{word}" not in commands] == []
    models = SuiteFile, Experiment, MethodEntry, Claim, FigureSpec, TableSpec
    keys = {key for model in models for key in model.model_fields} - {"experiment"}
    assert [key for key in keys if f"`{key}`" not in suites] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], anchor
