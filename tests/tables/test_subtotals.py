import pytest

from loobench.tables.files.reading import ReadOptions, read_table
from support.runs import write

pytestmark = pytest.mark.usefixtures("here")

NORTH, SOUTH = "North;a;1,5\nNorth;b;2\nNorth;c;3\n", "South;d;4\nSouth;e;5,5\nSouth;f;6\n"


def sales(rows):
    table = read_table(write("sales.csv", f"region;shop;sales\n{rows}"), ReadOptions())
    return table.numbers("sales").tolist(), " ".join(table.notes)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("Subtotal;;6,5\n", "Subtotal;;15,5\n"),
        ("North Total;;6,5\n", "South Total;;15,5\nGrand Total;;22\n"),
        ("North;Sub-total;6,5\n", ";TOTAL;22\n"),
    ],
)
def test_rows_of_subtotals_give_the_clean_table(first, second):
    values, notes = sales(NORTH + first + SOUTH + second)
    assert values == sales(NORTH + SOUTH)[0]
    assert "of totals, from row 5 on" in notes


def test_a_firm_that_is_called_total_stays():
    assert sales(NORTH + "North;Total;7\n" + SOUTH + "South;Total;2\n")[0] == [1.5, 2, 3, 7, 4, 5.5, 6, 2]
