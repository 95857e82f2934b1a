"""``loobench forecast`` on series as people keep them."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from loobench import ConformalForecaster
from support.runs import cli
from support.series import wavy

pytestmark = pytest.mark.usefixtures("here")
ENDS = ["prediction", "lower", "upper"]
HOURS = pd.date_range("2021-06-01", periods=120, freq="h")
DAYS = pd.date_range("2021-01-01", periods=120)
Y = wavy(120).round(3)


def forecast(frame, *words, status=0):
    """The table that is written, and what is said."""
    pd.DataFrame(frame).to_csv("series.csv", index=False)
    result = cli("forecast", "series.csv", "--target", "y", "--horizon", 2, *words, status=status)
    return (None if status else pd.read_csv(io.StringIO(result.stdout))), result.stderr


def expected(y, times=None):
    forecaster = ConformalForecaster(2).fit(y if times is None else pd.Series(y, times))
    return np.column_stack([forecaster.predict(), forecaster.predict_interval()])


@pytest.mark.parametrize(
    ("columns", "words", "first_ahead"),
    [
        ({"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour}, [], [2021, 6, 6, 0]),
        ({"date": HOURS.date, "time": HOURS.strftime("%H:%M")}, ["--time", "date,time"], ["2021-06-06", "00:00"]),
        ({"when": HOURS.as_unit("s").astype("int64")}, ["--time", "when"], [1622937600]),
        ({"timestamp": HOURS.as_unit("ms").astype("int64")}, [], [1622937600000]),
        ({"when": HOURS.strftime("%a, %d %b %Y %H:%M")}, [], ["2021-06-06"]),
    ],
    ids=["parts", "date and time", "seconds", "milliseconds", "weekday"],
)
def test_each_way_to_write_a_time_gives_the_same_answer(columns, words, first_ahead):
    found, said = forecast(columns | {"y": Y}, *words)
    assert list(found.columns) == [*columns, "step", *ENDS]
    assert all(str(value).startswith(str(start)) for value, start in zip(found.iloc[0], first_ahead, strict=False))
    assert_allclose(found[ENDS], expected(Y, HOURS))
    assert "The step is 1 hour" in said and "On the file's own past" in said


def test_a_bare_year_is_a_time():
    found, _ = forecast({"Year": range(1900, 2020), "y": Y})
    assert found["Year"].tolist() == [2020, 2021]


@pytest.mark.parametrize("order", [np.arange(120)[::-1], np.arange(120).reshape(5, 24)[::-1].ravel()])
def test_rows_are_sorted_with_a_note(order):
    found, said = forecast({"time": HOURS[order], "y": Y[order]})
    assert "sorted the rows by time" in said
    assert_allclose(found[ENDS], expected(Y, HOURS))


@pytest.mark.parametrize(
    ("start", "with_offsets", "note"),
    [("2021-03-26", False, "1 gap"), ("2021-10-29", False, "clocks go back"), ("2021-10-29", True, None)],
)
def test_a_change_of_clocks(start, with_offsets, note):
    times = pd.date_range(start, periods=120, freq="h", tz="Europe/Berlin")
    found, said = forecast({"time": times if with_offsets else times.tz_localize(None), "y": Y})
    assert "The step is 1 hour" in said and np.isfinite(found[ENDS]).all(axis=None)
    assert note in said if note else "note:" not in said


@pytest.mark.parametrize(
    ("times", "form", "ahead"),
    [
        (pd.bdate_range("2021-01-04", periods=120), "%Y-%m-%d", ["2021-06-21", "2021-06-22"]),
        (pd.date_range("2010-01-31", periods=120, freq="ME"), "%Y-%m-%d", ["2020-01-31", "2020-02-29"]),
        (pd.date_range("2010-01-01", periods=120, freq="MS"), "%-m/%-d/%Y", ["2020-01-01", "2020-02-01"]),
        (pd.date_range("2010-01-01", periods=120, freq="MS"), "%-d/%-m/%Y", ["2020-01-01", "2020-02-01"]),
    ],
    ids=["trading days", "ends of months", "month first", "day first"],
)
def test_the_times_ahead_follow_the_calendar(times, form, ahead):
    found, said = forecast({"date": times.strftime(form), "y": Y})
    assert found["date"].tolist() == ahead and "gap" not in said


def test_a_gap_is_never_a_response():
    y = np.where(np.arange(120) == 70, np.nan, Y)
    found, said = forecast(pd.DataFrame({"day": DAYS, "y": y}).drop(index=90), "--backtest", "past.csv")
    assert "2 gaps, the first at 2021-03-12" in said
    assert not pd.read_csv("past.csv", parse_dates=["day"])["day"].isin(DAYS[[70, 90]]).any()
    y[90] = np.nan
    assert_allclose(found[ENDS], expected(y, DAYS))


def long_form():
    parts = {"=north": (DAYS, Y), "south": (DAYS[:80], 1000 * Y[40:])}
    return pd.concat(pd.DataFrame({"shop": name, "day": days, "y": y}) for name, (days, y) in parts.items())


def test_several_series_are_each_covered_on_their_own():
    found, said = forecast(long_form().sort_values("day"), "--series", "shop")
    assert found["day"].tolist() == ["2021-05-01", "2021-05-02", "2021-03-22", "2021-03-23"]
    assert_allclose(found[ENDS], np.vstack([expected(Y, DAYS), expected(1000 * Y[40:], DAYS[:80])]))
    assert "Each series on its own" in said and not found["shop"][0].startswith("=")


def test_repeated_times_name_the_likely_column():
    assert "pass --series 'shop'" in forecast(long_form(), status=2)[1]


def test_a_short_series_gets_a_simpler_model_or_the_steps_that_it_needs():
    assert "needs 11 steps" in forecast({"y": Y[:6]}, status=2)[1]
    found, said = forecast({"y": Y[:30]}, "--season", 24)
    assert "a simpler model" in said and np.isfinite(found[ENDS]).all(axis=None)


def priced():
    rng, days = np.random.default_rng(0), pd.date_range("2021-01-01", periods=202)
    price = rng.normal(size=202).round(2)
    return pd.DataFrame({"day": days, "price": price, "y": 10 * price + rng.normal(size=202)})


def test_a_covariate_is_used_only_if_its_future_is_known():
    frame = priced()
    frame[200:].drop(columns="y").to_csv("future.csv", index=False)
    with_file, said = forecast(frame[:200], "--future", "future.csv")
    assert "with the covariates 'price'" in said
    assert_allclose(with_file["prediction"], 10 * frame["price"][200:], atol=1.5)
    assert forecast(frame.assign(y=frame["y"].where(frame.index < 200)))[0].equals(with_file)
    without, said = forecast(frame[:200])
    assert "'price'" in said
    assert_allclose(without[ENDS], expected(frame["y"][:200].to_numpy(), frame["day"][:200]))


@pytest.mark.parametrize(
    ("days", "prices", "first_bad"),
    [
        (["2021-07-20"], [1], "2021-07-21"),
        (["2021-07-20", "2021-07-21", "2021-07-21"], [1, 2, 3], "2021-07-21"),
        (["2021-07-21", "2021-07-22"], [1, 2], "2021-07-20"),
        (["2021-07-20", "2021-07-21"], [1, None], "2021-07-21"),
    ],
    ids=["missing", "doubled", "misaligned", "empty"],
)
def test_a_bad_future_names_the_first_bad_time(days, prices, first_bad):
    pd.DataFrame({"day": days, "price": prices}).to_csv("future.csv", index=False)
    assert first_bad in forecast(priced()[:200], "--future", "future.csv", status=2)[1].splitlines()[-1]


def test_given_forecasts_are_calibrated_as_they_are():
    frame = priced().assign(mine=lambda frame: 10 * frame["price"], y=lambda frame: frame["y"].where(frame.index < 200))
    found, _ = forecast(frame, "--predictions", "mine")
    assert_allclose(found["prediction"], frame["mine"][200:])
    assert (found["upper"] - found["lower"]).between(2, 5).all()


@pytest.mark.parametrize("words", [[], ["--method", "aci", "--learner", "ridge"], ["--method", "pid"]], ids=str)
def test_no_later_response_changes_a_past_interval(words):
    pasts = []
    for y in (Y, np.where(np.arange(120) >= 80, -1000 * Y, Y)):
        forecast({"t": range(120), "y": y}, "--time", "t", "--backtest", "past.csv", *words)
        pasts.append(pd.read_csv("past.csv").set_index(["t", "step"])[ENDS])
    origins = pasts[0].eval("t - step")
    assert pasts[0][origins < 80].equals(pasts[1][origins < 80])
    assert (pasts[0][origins == 80] != pasts[1][origins == 80]).all(axis=None)


@pytest.mark.slow
def test_the_plot_and_the_coverage_that_is_told():
    _, said = forecast(long_form().query("shop == 'south'"), "--plot", "a.png", "--backtest", "past.csv")
    past = pd.read_csv("past.csv").query("step == 2")
    assert f"2 steps ahead: covered {past['actual'].between(past['lower'], past['upper']).mean():.1%}" in said
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_an_input_is_never_overwritten():
    assert "never overwritten" in forecast({"y": Y}, "--backtest", "series.csv", status=2)[1]
