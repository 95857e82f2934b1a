"""Pairs of tables whose rows are not exchangeable. The target is ``y``."""

import numpy as np
import pandas as pd


def plain(rows, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"a": rng.normal(size=rows), "b": rng.normal(5, 1, rows), "c": rng.normal(size=rows)})
    frame["kind"] = rng.choice(["p", "q", "r"], rows)
    return frame.assign(y=2 * frame["a"] + frame["b"] + rng.normal(size=rows))


def in_time(columns, rows=340, cut=240, step="h"):
    """A random walk, whose time is written by ``columns(stamps)``."""
    rng, stamps = np.random.default_rng(1), pd.date_range("2021-03-01", periods=rows, freq=step)
    frame = pd.DataFrame(columns(stamps)).assign(wind=rng.normal(size=rows), y=rng.normal(size=rows).cumsum())
    return frame[:cut], frame[cut:].reset_index(drop=True)


def days_descend():
    frame = pd.concat(in_time(lambda t: {"stamp": t.strftime("%Y-%m-%d %H:%M")}, rows=360), ignore_index=True)
    frame = frame.sort_values("stamp", key=lambda stamps: stamps.str[:10], ascending=False, kind="stable")
    return frame[:250].reset_index(drop=True), frame[250:].reset_index(drop=True)


def in_clusters(names, clusters=65, size=8, cut=35, seed=0):
    rng, unit = np.random.default_rng(seed), np.repeat(np.arange(clusters), size)
    depth, effect, dose = rng.normal(size=clusters), rng.normal(0, 3, clusters), rng.random(len(unit))
    frame = pd.DataFrame({"depth": depth[unit], **names(unit), "dose": dose})
    frame["y"] = effect[unit] + depth[unit] + dose + rng.normal(0, 0.3, len(unit))
    return frame[unit < cut], frame[unit >= cut].reset_index(drop=True)


def plots(**sizes):
    return in_clusters(lambda unit: {"plot": [f"P{k:03}" for k in unit]}, **sizes)


def changed(**columns):
    return plain(400), plain(200, seed=1).assign(**columns)


def tilted(rows, new_rows, seed):
    """Noise that grows with x, and new rows one deviation higher in x. ``w`` is the density ratio."""
    rng = np.random.default_rng(seed)
    x = np.append(rng.normal(size=rows), rng.normal(1, 1, new_rows))
    frame = pd.DataFrame({"x": x, "kind": rng.choice(["p", "q"], len(x)), "w": np.exp(x)})
    frame["y"] = x + np.exp(0.7 * x) * rng.normal(size=len(x))
    return frame[:rows], frame[rows:].reset_index(drop=True)


#: By name: the tables, the cause, and the columns that must be named first.
CASES = {
    "time in parts": (
        lambda: in_time(
            lambda t: {"row": range(len(t)), "year": t.year, "month": t.month, "day": t.day, "hour": t.hour}
        ),
        "time",
        ["year", "month", "day", "hour"],
    ),
    "date and time": (
        lambda: in_time(lambda t: {"Date": t.strftime("%d.%m.%Y"), "Time": t.strftime("%H:%M:%S")}, 288, 200, "10min"),
        "time",
        ["Date", "Time"],
    ),
    "days descend": (days_descend, "time", ["stamp"]),
    "years": (lambda: in_time(lambda t: {"Year": 1900 + np.arange(len(t))}, 120, 100), "time", ["Year"]),
    "years in German": (lambda: in_time(lambda t: {"Jahr": 1950 + np.arange(len(t)) // 5}), "time", ["Jahr"]),
    "unix time": (lambda: in_time(lambda t: {"ts": t.as_unit("s").astype(np.int64)}), "time", ["ts"]),
    "months": (lambda: in_time(lambda t: {"when": t.strftime("%b %Y")}, step="MS"), "time", ["when"]),
    "a count": (lambda: in_time(lambda t: {"sample_no": np.arange(len(t))}), "time", ["sample_no"]),
    "plots": (plots, "clusters", ["plot"]),
    "people": (lambda: in_clusters(lambda unit: {"id": unit + 1}), "clusters", ["id"]),
    "scrambled people": (lambda: in_clusters(lambda unit: {"who": unit * 7919 % 1000}), "clusters", ["who"]),
    "clusters with no name": (lambda: in_clusters(lambda unit: {}), "clusters", ["depth"]),
    "another unit": (lambda: changed(b=lambda f: 2.54 * f["b"]), "unit", ["b"]),
    "a smaller unit": (lambda: changed(a=lambda f: f["a"] / 1000), "unit", ["a"]),
    "an empty column": (lambda: changed(b=np.nan), "gaps", ["b"]),
    "half empty text": (lambda: changed(kind=lambda f: f["kind"].where(f["c"] > 0)), "gaps", ["kind"]),
    "higher values": (lambda: changed(c=lambda f: f["c"] + 1), "shift", ["c"]),
    "another mix": (lambda: changed(kind=lambda f: f["kind"].where(f["c"] > 0, "p")), "shift", ["kind"]),
    "a new level": (lambda: changed(kind=lambda f: f["kind"].replace("p", "z")), "shift", ["kind"]),
    "a far row": (lambda: changed(a=lambda f: f["a"].mask(f.index == 3, 1000.0)), "far rows", ["a"]),
}
