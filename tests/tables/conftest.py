import numpy as np
import pandas as pd
import pytest


def homes(rows, seed):
    rng = np.random.default_rng(seed)
    area, rooms = rng.uniform(30, 200, rows).round(2), rng.integers(1, 6, rows)
    town = rng.choice(["Köln", "Zürich", "Saint-Étienne"], rows)
    price = 1e5 + 900 * area + 5e3 * rooms + 4e4 * (town == "Zürich") + rng.normal(0, 9e3, rows)
    return pd.DataFrame({"area": area, "rooms": rooms, "town": town, "price": price.round(2)})


@pytest.fixture
def train(here):
    return homes(120, seed=0)


@pytest.fixture
def new(here):
    return homes(8, seed=1).drop(columns="price")
