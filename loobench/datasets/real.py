"""Real tables that ship inside mlxtend and scikit-learn."""

from abc import abstractmethod

from loobench.core.arrays import Array
from loobench.core.dataset import FixedDataset
from loobench.datasets.scaling import standardised, unit_rows


class RegressionTable(FixedDataset):
    """A table whose features are standardised and divided by √d, and whose response is standardised."""

    @abstractmethod
    def raw(self) -> tuple[Array, Array]:
        """The features and the response in their own units."""

    def load(self) -> tuple[Array, Array]:
        X, y = self.raw()
        return unit_rows(X), standardised(y)


class Boston(RegressionTable):
    """House values in 506 Boston tracts (Harrison and Rubinfeld 1978). Its B column is ethically flawed.

    That column builds in an assumption that racial segregation raises prices. It is kept only
    because the paper's numbers include it.
    """

    name = "boston"

    def raw(self) -> tuple[Array, Array]:
        from mlxtend.data import boston_housing_data

        X, y = boston_housing_data()
        return X, y


class Diabetes(RegressionTable):
    """Disease progression in 442 patients (Efron, Hastie, Johnstone and Tibshirani 2004)."""

    name = "diabetes"

    def raw(self) -> tuple[Array, Array]:
        from sklearn.datasets import load_diabetes

        X, y = load_diabetes(return_X_y=True, scaled=False)
        return X, y


class AutoMPG(RegressionTable):
    """Fuel economy of 392 cars (Quinlan 1993), without the cars' names."""

    name = "auto-mpg"

    def raw(self) -> tuple[Array, Array]:
        from mlxtend.data import autompg_data

        X, y = autompg_data()
        return X[:, :7], y


class BreastCancer(FixedDataset):
    """For screening and classification: 569 Wisconsin biopsies (Street, Wolberg and Mangasarian 1993); 1 is benign."""

    name = "breast-cancer"

    def load(self) -> tuple[Array, Array]:
        from sklearn.datasets import load_breast_cancer

        X, y = load_breast_cancer(return_X_y=True)
        return unit_rows(X, constant=True), y
