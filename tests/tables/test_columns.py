"""What becomes of columns and cells that are not plain numbers."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from support.tables import RESULTS, intervals, output, predict


def with_cell(frame, row, column, text):
    frame = frame.astype({column: object})
    frame.loc[row, column] = text
    return frame


def test_empty_and_unnamed_columns_are_left_out_with_a_note(train, new):
    notes = predict(train.to_csv(lineterminator=",,\n"), new).stderr
    assert "left out 2 empty columns" in notes
    assert "left out '(unnamed 1)'" in notes
    assert "Columns used: area, rooms, town (category)." in notes


def test_new_levels_and_another_column_order_give_one_result_a_row_in_order(train, new):
    odd = with_cell(new, 2, "town", "Oslo")[["town", "rooms", "area"]]
    result = predict(train, odd)
    frame = output(result)
    assert "1 level not seen in training: 'oslo'" in result.stderr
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
