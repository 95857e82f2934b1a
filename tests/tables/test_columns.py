"""What becomes of columns and cells that are not plain numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from loobench import ConformalRegressor
from support.tables import RESULTS, csv, intervals, mean_length, output, predict, with_cell, workbook


def test_empty_and_unnamed_columns_are_left_out_with_a_note(train, new):
    notes = predict(train.to_csv(lineterminator=",,\n"), new).stderr
    assert "left out 2 empty columns" in notes
    assert "left out '(unnamed 1)'" in notes
    assert "Columns used: area, rooms, town (category)." in notes


def test_new_levels_and_another_column_order_give_one_result_a_row_in_order(train, new):
    odd = with_cell(new, 2, "town", "Oslo")[["town", "rooms", "area"]]
    result = predict(train, odd)
    frame = output(result)
    assert "1 level not seen in training: 'Oslo'" in result.stderr
    assert list(frame) == ["town", "rooms", "area", *RESULTS]
    assert frame["town"].tolist() == odd["town"].tolist()
    assert_array_equal(np.delete(frame[RESULTS].to_numpy(), 2, 0), np.delete(intervals(train, new), 2, 0))
    assert np.isfinite(frame[RESULTS].to_numpy()).all()


@pytest.mark.parametrize("gap", ["NA", "n/a", " N/A ", "null", "?"])
def test_a_missing_feature_is_filled_with_a_note(gap, train, new):
    empty, spelt = (predict(with_cell(train, 3, "area", x), with_cell(new, 0, "area", x)) for x in ("", gap))
    assert spelt.stderr.count("filled 1 missing cell of 'area'") == 2
    assert_array_equal(output(spelt)[RESULTS], output(empty)[RESULTS])
    assert np.isfinite(output(spelt)[RESULTS].to_numpy()).all()


def test_a_row_without_a_target_is_dropped_and_counted(train, new):
    result = predict(with_cell(with_cell(train, 3, "price", ""), 9, "price", "NA"), new)
    assert "dropped 2 rows with no 'price'" in result.stderr
    assert_array_equal(output(result)[RESULTS], intervals(train.drop(index=[3, 9]), new))


@pytest.mark.parametrize("word", ["about 80", "inf", "1.2.3"])
def test_a_stray_word_is_named_with_its_row_and_column(word, train, new):
    assert f"row 7, column 'area': {word!r}" in predict(with_cell(train, 5, "area", word), new, status=2).stderr
    assert f"row 2, column 'area': {word!r}" in predict(train, with_cell(new, 0, "area", word), status=2).stderr


@pytest.mark.parametrize("values", [lambda n: range(1, n + 1), lambda n: [f"home {k}x" for k in range(n)]])
def test_a_column_that_only_tells_rows_apart_is_left_out_unless_kept(values, train, new):
    tagged = [frame.assign(tag=values(len(frame))) for frame in (train, new)]
    result = predict(*tagged)
    assert "left out 'tag'" in result.stderr
    assert "--keep 'tag'" in result.stderr
    assert_array_equal(output(result)[RESULTS], intervals(train, new))
    assert "town (category), tag" in predict(*tagged, "--keep", "tag").stderr


def test_a_missing_column_is_named(train, new):
    assert "lacks 'rooms'" in predict(train, new.drop(columns="rooms"), status=2).stderr
    assert "'price'" in predict(train, new, target="prize", status=2).stderr
    assert "--positive" in predict(train, new, target="town", status=2).stderr


def test_a_column_that_gives_the_target_away_gets_a_warning(train, new):
    taxed = train.assign(tax=(train["price"] * 0.03).round(2))
    assert "column 'tax' gives the target away" in predict(taxed, new.assign(tax=1.5)).stderr
    assert "warning" not in predict(taxed, new, "--drop", "tax").stderr


@pytest.mark.parametrize("error", ["#DIV/0!", "#VALUE!", "#WERT!", "#NAME?", "#ДЕЛ/0!", "Err:502", "#####"])
def test_a_spreadsheets_error_is_a_gap_with_a_note(error, train, new):
    result = predict(with_cell(train, 3, "area", error), new)
    assert f"1 spreadsheet error in column 'area' as missing, such as {error!r} in row 5" in result.stderr
    assert_array_equal(output(result)[RESULTS], intervals(with_cell(train, 3, "area", ""), new))


def test_so_is_one_that_a_workbook_stores(train, new):
    result = predict(workbook(with_cell(train, 3, "area", "#DIV/0!")), new)
    assert "1 cell with a spreadsheet error" in result.stderr
    assert_array_equal(output(result)[RESULTS], intervals(with_cell(train, 3, "area", ""), new))


@pytest.mark.parametrize("word", ["unknown", "abc"])
def test_a_stray_word_in_the_first_row_is_not_taken_for_units(word, train, new):
    both = with_cell(with_cell(new, 0, "area", word), 0, "rooms", word)
    assert f"row 2, column 'area': {word!r}" in predict(train, both, status=2).stderr
    assert len(intervals(train, both, "--missing", word.upper())) == len(new)


def test_a_power_is_not_read_as_digits(train, new):
    assert "'10²' is not a number" in predict(with_cell(train, 5, "area", "10²"), new, status=2).stderr


@pytest.mark.parametrize("clock", ["%H.%M.%S", "%H:%M", "%H:%M:%S.000", "%I:%M %p", "%Hh%M", "%H.%M Uhr"])
def test_a_time_of_day_is_read_as_hours(clock, train, new):
    def timed(frame, form):
        minutes = np.arange(len(frame)) * 197 % 1440
        times = (pd.Timestamp("2024-01-01") + pd.to_timedelta(minutes, "min")).strftime(form or "%H")
        return frame.assign(seen=times if form else minutes / 60)

    result = predict(timed(train, clock), timed(new, clock))
    assert "seen (time)" in result.stderr
    assert_allclose(output(result)[RESULTS], intervals(timed(train, None), timed(new, None)), rtol=1e-9)


def test_dotted_dates_that_could_be_times_stay_dates(train, new):
    dated = (f.assign(sold=[f"{1 + k % 23:02}.{1 + k % 12:02}.21" for k in range(len(f))]) for f in (train, new))
    assert "sold (date)" in predict(*dated).stderr


@pytest.mark.parametrize(("form", "every"), [("AB {}", 4), ("{}X", 3), ("C{}", 30)])
def test_codes_that_are_mostly_digits_are_an_identifier(form, every, train, new, clean):
    def coded(frame, first):
        numbers = first + 7919 * np.arange(len(frame))
        return frame.assign(ticket=[form.format(n) if k % every == 1 else n for k, n in enumerate(numbers)])

    result = predict(coded(train, 100_000), coded(new, 200_001))
    assert "left out 'ticket'" in result.stderr
    assert_array_equal(output(result)[RESULTS], clean)


@pytest.mark.parametrize("strays", [["A1", "B2"], ["about 3", "about 4", "about 5"], ["<1", ">9", "3kg", "4kg"]])
def test_numbers_with_strays_are_not_codes(strays, train, new):
    for row, stray in enumerate(strays, start=5):
        train = with_cell(train, row, "rooms", stray)
    assert f"{strays[0]!r} is not a number" in predict(train, new, status=2).stderr


def plots(rows, levels, seed):
    """A response that owes nothing to a text column with a few common levels and many rare ones."""
    rng = np.random.default_rng(seed)
    load, chances = rng.normal(50, 10, rows), 1 / np.arange(1, levels + 1)
    model = [f"type {k}" for k in rng.choice(levels, rows, p=chances / chances.sum())]
    return pd.DataFrame(
        {"model": model, "load": load.round(2), "price": (load / 2 + rng.normal(0, 1.5, rows)).round(2)}
    )


@pytest.mark.parametrize(("rows", "levels"), [(240, 130), (600, 400)])
@pytest.mark.parametrize("method", ["loo-stab", "full-exact"])
def test_many_rare_levels_cost_little_length(here, rows, levels, method):
    train, new = plots(rows, levels, 0), plots(40, levels, 1)
    without = mean_length(train, new, "--drop", "model", method=method)
    assert mean_length(train, new, method=method) < 1.15 * without
    assert "rare levels of 'model'" in predict(train, new, method=method).stderr


def test_nor_do_they_in_the_estimator():
    train, new = plots(240, 400, 0), plots(40, 400, 1)
    with_it, without = (
        ConformalRegressor(random_state=0).fit(train[used], train["price"]).predict_sets(new[used]).lengths().mean()
        for used in (["model", "load"], ["load"])
    )
    assert with_it < 1.15 * without


@pytest.mark.parametrize("target_first", [False, True])
@pytest.mark.parametrize("text_first", [False, True])
def test_a_file_without_a_header_is_refused_until_told(text_first, target_first, train, new):
    order = ["town", "area", "rooms"] if text_first else ["area", "rooms", "town"]
    train, new = train[["price", *order] if target_first else [*order, "price"]], new[order]
    bare, target = [csv(frame, header=False) for frame in (train, new)], "1" if target_first else "4"
    assert "--no-header" in predict(*bare, target=target, status=2).stderr
    assert_array_equal(intervals(*bare, "--no-header", target=target), intervals(train, new))
    assert "although --no-header" in predict(train, new, "--no-header", target=target, status=2).stderr


def test_a_file_of_text_alone_is_seen_to_lack_its_header(here):
    rows = "".join(f"{'abc'[k % 3]},{'xy'[k % 2]},{'pq'[k % 5 > 1]}\n" for k in range(40))
    assert "row 1 holds data" in predict(rows, rows, target="p", status=2).stderr


@pytest.mark.parametrize("names", [["2019", "2020", "2021"], ["1", "2", "3"], ["400", "402", "404", "406"]])
def test_numbers_in_a_series_are_names(names, here):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(0, 3000, (60, len(names))).round(2), columns=names).assign(site=list("ab") * 30)
    assert len(intervals(frame, frame, target=names[-1])) == 60
