"""Methods for a series. Each sets an interval around a point forecast, and corrects itself as responses arrive."""
