"""Learners as entrants: added, swept over their bounds, compared in claims, and set in shipped experiments."""

import sys
from collections import Counter

import pytest

from loobench import InputError
from loobench.analysis.claims import judge_claims
from loobench.suite.loading import load_suite, shipped_suites
from loobench.suite.plan import plan_suite
from support.runs import cli, store_run, write, write_suite

pytestmark = pytest.mark.usefixtures("here")
BOUNDS = '{ name = "rlm", sweep = { l2 = [0.1, 0.01], bound = ["paper", "curvature"] } }'


def pairs(plan):
    return [(cell.learner.label, cell.method.label) for cell in plan.cells]


def with_claim(claim, **keys):
    path = write_suite(**keys)
    path.write_text(f'{path.read_text()}[[claim]]\ntext = "It is."\nmetric = "length"\n{claim}\n')
    return path


def test_a_method_with_no_bound_runs_once_for_all_bounds():
    run, ran = store_run(write_suite(learners=BOUNDS, methods='["split", "mm-split", "em-split", "loo-stab"]'))
    assert ran == 3 * (2 * 3 + 4)
    table = run.table()
    assert set(table.query("method == 'split'")["learner"]) == {"rlm(l2=0.1)", "rlm(l2=0.01)"}
    assert (table["learner__bound"].isna() == (table["method"] != "loo-stab")).all()


def test_so_it_does_for_listed_bounds_but_not_around_a_stable_method():
    listed = '["rlm", { name = "rlm", bound = "paper" }]'
    assert pairs(plan_suite(load_suite(write_suite(learners=listed)))) == [
        ("rlm", "split"),
        ("rlm", "loo-stab"),
        ("rlm(bound=paper)", "loo-stab"),
    ]
    series = {"task": '"forecasting"', "datasets": '"drift"', "methods": '{ name = "aci", base = "loo-stab" }'}
    assert len(plan_suite(load_suite(write_suite(learners=listed, **series))).cells) == 2


@pytest.mark.parametrize(
    ("learners", "settings"),
    [("", 4), ('"rlm"', 4), ('{ name = "rlm", bound = "curvature" }', 2), ('"rlm(l2=0.1, bound=curvature)"', 1)],
)
def test_each_bound_is_still_compared_with_that_one_split(learners, settings):
    claim = 'method = "loo-stab"\nagainst = "split"\nratio = "< 1"\n' + (learners and f"learners = {learners}")
    plan = plan_suite(load_suite(with_claim(claim, learners=BOUNDS)))
    found = [(plan.cells[each.cell], plan.cells[each.other]) for each in plan.claims[0][1]]
    assert len(found) == settings
    assert all(own.learner.component.l2 == other.learner.component.l2 for own, other in found)


def test_a_claim_compares_two_bounds_in_step_and_can_fail():
    sides = 'learners = {{ name = "rlm", bound = "{}" }}\nagainst_learners = {{ name = "rlm", bound = "{}" }}'
    for bounds, ruling in ((("curvature", "paper"), "holds"), (("paper", "curvature"), "fails")):
        run, _ = store_run(with_claim(f'method = "loo-stab"\nratio = "< 1"\n{sides.format(*bounds)}', learners=BOUNDS))
        (judged,) = judge_claims(run)
        (evidence,) = judged.evidence
        assert (judged.ruling, len(evidence.settings)) == (ruling, 2)
        assert evidence.against.name == f"loo-stab with rlm(bound={bounds[1]})"


def test_a_claim_compares_two_learners_under_two_methods():
    claim = 'method = "loo-stab"\nlearners = "rlm"\nagainst = "split"\nagainst_learners = "sgd"\nratio = "< 1"'
    plan = plan_suite(load_suite(with_claim(claim, learners='["rlm", "sgd"]')))
    ((cell, other, _),) = plan.claims[0][1]
    assert [pairs(plan)[cell], pairs(plan)[other]] == [("rlm", "loo-stab"), ("sgd", "split")]
    with pytest.raises(InputError, match="against_learners: 'mlp' is no learner"):
        plan_suite(load_suite(with_claim(claim.replace("sgd", "mlp"))))


def test_an_added_learner_changes_no_other_cell_and_no_claim():
    suite = load_suite(with_claim('method = "loo-stab"\nagainst = "split"\nratio = "< 1"'))
    plan = plan_suite(suite, added_learners=["sgd", "rlm", '{ name = "rlm", l2 = 0.5 }'])
    assert Counter(learner for learner, _ in pairs(plan)) == {"rlm": 2, "sgd": 2, "added rlm": 2}
    assert len(plan.claims[0][1]) == 1


def test_it_gets_methods_even_where_each_keeps_to_its_own_learners():
    kept = '{ name = "loo-stab", only_learners = "rlm" }'
    for methods, expected in ((f'["split", {kept}]', ["split"]), (f'["auto", {kept}]', ["loo-stab"])):
        plan = plan_suite(load_suite(write_suite(methods=methods)), added_learners=["sgd"])
        assert [method for learner, method in pairs(plan) if learner == "sgd"] == expected


@pytest.mark.parametrize(("given", "words"), [("sdg", "unknown learner"), ("{ name = ", "neither a name nor a table")])
def test_a_wrong_learner_is_named(given, words):
    assert words in cli("run", write_suite(), "--add-learner", given, status=2).stderr


@pytest.mark.parametrize("name", ["paper.real", "arena.few-rows"])
def test_like_takes_a_shipped_experiment_with_its_seeds_for_another_learner(name):
    suite, _, experiment = name.partition(".")
    plan = plan_suite(
        load_suite(write("mine.toml", f'[[experiment]]\nname = "mine"\nlike = "{name}"\nlearners = "ridge"'))
    )
    shipped = [cell for cell in plan_suite(load_suite(suite)).cells if cell.experiment.name == experiment]
    for trait in (
        lambda cell: (cell.dataset.label, cell.n, cell.m, cell.seed, cell.repeats),
        lambda cell: cell.method.label,
    ):
        assert set(map(trait, plan.cells)) == set(map(trait, shipped))
    assert {learner for learner, _ in pairs(plan)} <= {"ridge", "(own model)"}


def test_a_wrong_like_is_named_and_list_says_where_the_suites_are():
    with pytest.raises(InputError, match=r"line 3: like = 'paper\.rael'.*paper\.real"):
        load_suite(write("mine.toml", '[[experiment]]\nname = "mine"\nlike = "paper.rael"'))
    assert str(shipped_suites()["paper"]) in cli("list", "suites").stdout


def test_screening_is_judged_where_the_papers_table_is_absent(no_local_data):
    plan = plan_suite(load_suite("paper"))
    on_power = [
        [plan.cells[each.cell] for each in settings] for claim, settings in plan.claims if claim.metric == "power"
    ]
    found = [{(cell.dataset.label, bool(cell.obstacle)) for cell in cells} for cells in on_power]
    assert found == [{("recruitment", True)}, {("breast-cancer", False)}]


@pytest.mark.slow
def test_a_published_field_needs_no_lightgbm(monkeypatch):
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    planned = cli("run", "learners", "--field", "published", "--only", "own-models", "--dry-run").stdout
    assert "(0 to run" in planned.splitlines()[-1]
