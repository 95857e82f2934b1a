"""The record of a run: its SQLite store, and reading it back."""
