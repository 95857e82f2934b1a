"""A file in a legacy code page is read rightly, or refused with the code page's name."""

import pytest
from numpy.testing import assert_allclose

from support.runs import cli
from support.tables import csv, intervals, predict, save

TOWNS = {
    ("cp1250", "Windows-1250"): ["Łódź", "Gdańsk", "Kraków"],
    ("cp1251", "Windows-1251"): ["Москва", "Казань", "Тверь"],
    ("gbk", "GBK"): ["北京", "上海", "重庆"],
    ("cp932", "Shift JIS"): ["東京", "さいたま", "札幌"],
    ("cp949", "Korean"): ["서울", "부산", "대구"],
}
# Windows-1252 makes fair words of the first two, so only the other file can tell.
ONLY_WITH_A_WITNESS = {("cp1250", ""): ["Plzeň", "Děčín", "Brno"], ("cp1253", ""): ["Αθήνα", "Πάτρα", "Βόλος"]}


def moved(frame, towns):
    return frame.assign(town=frame["town"].map(dict(zip(["Köln", "Zürich", "Saint-Étienne"], towns, strict=True))))


@pytest.mark.parametrize(("page", "towns"), [*TOWNS.items(), *ONLY_WITH_A_WITNESS.items()], ids=lambda page: page[0])
def test_the_other_file_settles_the_code_page(page, towns, train, new, clean):
    (encoding, name), train, new = page, csv(moved(train, towns)), csv(moved(new, towns))
    assert name in predict(train.encode(encoding), new).stderr
    assert_allclose(intervals(train.encode(encoding), new), clean, rtol=1e-9)
    assert towns[0] in predict(train, new.encode(encoding)).stdout
    assert_allclose(intervals(train.encode(encoding), new, "--encoding", encoding), clean, rtol=1e-9)


@pytest.mark.parametrize(("page", "towns"), list(TOWNS.items())[1:], ids=lambda page: page[0])
def test_without_a_witness_the_message_names_it(page, towns, train, new, clean):
    (encoding, name), files = page, [csv(moved(frame, towns)).encode(page[0]) for frame in (train, new)]
    message = predict(*files, status=2).stderr
    assert name in message
    assert f"--encoding {encoding}" in message
    assert_allclose(intervals(*files, "--encoding", encoding), clean, rtol=1e-9)


def test_polish_letters_are_not_taken_for_signs(train, new):
    result = predict(*(csv(moved(frame, ["Łódź", "Białystok", "Elbląg"])).encode("cp1250") for frame in (train, new)))
    assert "Białystok" in result.stdout


def test_signs_are_not_taken_for_letters(train, new):
    files = (csv(moved(frame, ["£5 zone", "12 m³", "Città"])).encode("cp1252") for frame in (train, new))
    assert "12 m³" in predict(*files).stdout


def test_the_targets_name_is_a_witness(train):
    path = save("t.csv", csv(train.drop(columns="town").rename(columns={"price": "цена"})).encode("cp1251"))
    assert "Windows-1251" in cli("init", path, "--target", "цена").stderr
