"""The Python interface: running suites, and scikit-learn style estimators."""
