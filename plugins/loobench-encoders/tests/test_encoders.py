from importlib.util import find_spec

import numpy as np
import pytest

from loobench import Unsupported
from loobench.testing import check_dataset
from loobench_encoders import DigitImages, FilmGenres, encoding


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(encoding, "user_cache_path", lambda _: tmp_path)


def test_features_are_computed_once_for_each_encoder(monkeypatch):
    calls = []

    def pixels(items, encoder):
        calls.append(encoder)
        return items.reshape(len(items), -1)

    monkeypatch.setattr(encoding, "encoded", pixels)
    dataset = DigitImages(classes=4, rows_per_class=8).located()
    assert dataset.sizes(None, 50) == (32, 50)
    assert np.bincount(dataset.load()[1].astype(int)).tolist() == [100] * 4
    check_dataset(dataset)
    dataset.replace(encoder="another").load()
    assert calls == [dataset.encoder, "another"]


def test_without_pytorch_it_says_what_to_install(monkeypatch):
    monkeypatch.setattr(encoding, "find_spec", lambda _: None)
    with pytest.raises(Unsupported, match=r"loobench-encoders\[models\]"):
        FilmGenres().located()


@pytest.mark.skipif(not (find_spec("torch") and find_spec("transformers")), reason="needs the extra `models`")
def test_the_real_encoders_put_like_items_together():
    texts = np.array(["A dog barks.", "The puppy is barking.", "Interest rates rose."])
    first, second, third = encoding.features(texts, FilmGenres().encoder)
    assert first @ second > 0.5 > first @ third
    X, y = DigitImages(classes=2, per_class=10).load()
    distances = np.linalg.norm(X[:, None] - X, axis=2) + 1e9 * np.eye(20)
    assert (y[distances.argmin(axis=1)] == y).mean() >= 0.9
