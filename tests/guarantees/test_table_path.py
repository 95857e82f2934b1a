"""The rotation test on the whole path from a user's table to its interval."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from loobench import ConformalRegressor
from support.tables import intervals

ROWS, ALPHA = 46, 0.2
NEEDED = 21  # Of the 26 rows outside a pilot of 20: ⌈0.8 · 26⌉.


def rotating_rows(seed):
    """The training rows outside the pilot, written out here so that a change to the pilot is noticed."""
    return np.sort(np.random.default_rng([seed, 3]).permutation(ROWS - 1)[20:])


def covered(table, covers, seed):
    count = 0
    for place in [*rotating_rows(seed), ROWS - 1]:
        order = np.arange(ROWS)
        order[[place, -1]] = ROWS - 1, place
        count += bool(covers(table.iloc[order[:-1]], table.iloc[order[-1:]]))
    return count


def plain_table(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(ROWS)
    return pd.DataFrame({"x": x.round(6), "price": (x + 0.3 * rng.standard_normal(ROWS)).round(6)}), rng


def numbers_that_one_row_keeps_from_being_unique(seed):
    table, rng = plain_table(seed)
    serial = rng.permutation(ROWS)
    first, second = rotating_rows(seed)[:2]
    serial[first] = serial[second]
    return table.assign(lot_no=serial, price=table["price"] + serial)


def numbers_in_the_files_order(seed):
    table, _ = plain_table(seed)
    return table.assign(position=3 * np.arange(ROWS) + 1, price=table["price"] + np.arange(ROWS))


def text_that_one_row_keeps_from_being_unique(seed):
    table, _ = plain_table(seed)
    names = np.array([f"name {row}" for row in range(ROWS)], dtype=object)
    names[rotating_rows(seed)[0]] = names[0]
    return table.assign(owner=names)


def text_that_one_level_fewer_makes_usable(seed):
    """Without the column the two large shops' rows fit worst; with it, those that are alone in their shop."""
    table, rng = plain_table(seed)
    shops = rng.permutation(np.append(np.arange(25) % 2, np.arange(2, 23)))
    effects = np.append([-10, 10], rng.choice([-5, 5], 21))
    return table.assign(shop=[f"shop {shop}" for shop in shops], price=table["price"] + effects[shops])


def a_column_that_one_row_keeps_from_being_constant(seed):
    table, _ = plain_table(seed)
    odd = np.arange(ROWS) == rotating_rows(seed)[3]
    return table.assign(flag=7.0 * odd, kind=np.where(odd, "rare", "usual"), price=table["price"] + 4 * odd)


def a_column_with_one_value(seed):
    table, _ = plain_table(seed)
    odd = np.arange(ROWS) == rotating_rows(seed)[5]
    return table.assign(remark=np.where(odd, "see note", None), extra=np.where(odd, 3.5, np.nan))


def gaps_outliers_and_rare_levels(seed):
    table, rng = plain_table(seed)
    size = np.where(rng.random(ROWS) < 0.2, np.nan, 1e6 * rng.standard_cauchy(ROWS)).round()
    return table.assign(size=size, colour=rng.choice(["red", "green", "blue", "pink"], ROWS, p=[0.6, 0.3, 0.07, 0.03]))


def levels_that_one_row_makes_rare(seed):
    """Each shop has its own prices, and just too few or just enough rows for an indicator."""
    table, rng = plain_table(seed)
    shops = rng.permutation(np.repeat(np.arange(17), [2] * 5 + [3] * 12))
    return table.assign(shop=[f"shop {shop}" for shop in shops], price=table["price"] + rng.normal(0, 9, 17)[shops])


TABLES = [
    levels_that_one_row_makes_rare,
    numbers_that_one_row_keeps_from_being_unique,
    numbers_in_the_files_order,
    text_that_one_row_keeps_from_being_unique,
    text_that_one_level_fewer_makes_usable,
    a_column_that_one_row_keeps_from_being_constant,
    a_column_with_one_value,
    gaps_outliers_and_rare_levels,
]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "penalty"), [(0, []), (1, ["--param", "l2=0.003", "--param", "epsilon=5"])])
@pytest.mark.parametrize("make", TABLES)
def test_predict_covers_the_count_that_it_must(here, make, seed, penalty):
    def covers(train, new):
        options = ["--alpha", ALPHA, "--seed", seed, "--method", "full", "--param", "search=root", *penalty]
        ((_, lower, upper),) = intervals(train, new.drop(columns="price"), *options)
        return lower <= new["price"].item() <= upper

    assert covered(make(seed), covers, seed) >= NEEDED


@pytest.mark.filterwarnings("ignore::loobench.LoobenchWarning")
@pytest.mark.parametrize("learner", ["rlm", "kernel-rlm"])
@pytest.mark.parametrize("make", TABLES)
def test_the_estimator_covers_the_count_that_it_must(make, learner):
    def covers(train, new):
        model = ConformalRegressor(learner, alpha=ALPHA, random_state=2)
        model.fit(train.drop(columns="price"), train["price"])
        return model.predict_sets(new.drop(columns="price")).contains(new["price"].to_numpy())[0]

    assert covered(make(2), covers, 2) >= NEEDED


def test_codes_that_one_row_keeps_from_being_numbers(here):
    table, _ = plain_table(0)
    lots = (np.arange(ROWS) % 4).astype(str).astype(object)
    lots[rotating_rows(0)[:3]] = "A1", "B2", "C3"
    table = table.assign(lot=lots, price=table["price"] + np.arange(ROWS) % 4)

    def covers(train, new):
        ((_, lower, upper),) = intervals(train, new.drop(columns="price"), "--alpha", ALPHA, method="full-exact")
        return lower <= new["price"].item() <= upper

    assert covered(table, covers, 0) >= NEEDED


@pytest.mark.parametrize("make", [gaps_outliers_and_rare_levels, a_column_with_one_value])
def test_a_scikit_learn_estimator_on_the_users_frame_covers_the_count_that_it_must(make):
    table, covers = make(0), []
    model = ConformalRegressor(Ridge(), "split", ALPHA, random_state=0)
    _, held_out = model.fit(table[:-1].drop(columns="price"), table["price"][:-1])._train.split(0.7)
    for place in [*held_out, ROWS - 1]:
        order = np.arange(ROWS)
        order[[place, -1]] = ROWS - 1, place
        X, y = table.iloc[order].drop(columns="price"), table["price"].to_numpy()[order]
        covers.append(model.fit(X[:-1], y[:-1]).predict_sets(X[-1:]).contains(y[-1:])[0])
    assert (sum(covers), len(covers)) == (12, 15)
