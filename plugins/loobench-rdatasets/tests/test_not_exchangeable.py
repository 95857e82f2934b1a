import numpy as np
import pytest

from loobench import InputError
from loobench_rdatasets import NOT_EXCHANGEABLE, read

BY_NAME = {table.name: table for table in NOT_EXCHANGEABLE}


@pytest.mark.parametrize("name", BY_NAME)
def test_training_and_test_rows_come_from_different_parts(name):
    dataset = BY_NAME[name]()
    source, sample = dataset.source, dataset.checked_sample(200, 100, 0)
    if source.cluster:
        assert dataset.row_structure() == "clustered"
        assert source.cluster not in read(source)[0]
        assert not set(sample.clusters) & set(sample.test_clusters)
    else:
        assert (dataset.row_structure(), sample.weights) == ("shifted", None)
        assert sum(dataset.sizes(None, None)) == len(dataset.load()[1])


def test_the_later_computers_are_later_and_cannot_be_more_than_there_are():
    dataset = BY_NAME["r-computers-later"]()
    sample = dataset.checked_sample(500, 500, 0)
    trend = list(read(dataset.source)[0].select_dtypes("number")).index("trend")
    assert np.max(sample.X[:, trend]) < np.min(sample.X_test[:, trend])
    with pytest.raises(InputError, match="new rows, too few"):
        dataset.sizes(100, 5000)
