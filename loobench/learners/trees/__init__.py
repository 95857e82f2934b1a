"""Bagged and boosted trees."""
