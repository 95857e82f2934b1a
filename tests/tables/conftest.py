import contextlib

import pytest

from support.tables import homes, intervals


@pytest.fixture
def train(here):
    return homes(120, seed=0)


@pytest.fixture
def new(here):
    return homes(8, seed=1).drop(columns="price")


@pytest.fixture(scope="session")
def clean(tmp_path_factory):
    """The result for ``train`` and ``new``, saved as plain CSV."""
    with contextlib.chdir(tmp_path_factory.mktemp("clean")):
        return intervals(homes(120, seed=0), homes(8, seed=1).drop(columns="price"))
