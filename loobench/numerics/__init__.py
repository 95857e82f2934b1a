"""Compiled loops over plain arrays.

They check no bounds: callers pass C-ordered float64 arrays of matching shapes. A compiled function
calls only those in its own file and in the files that ``cache`` watches, because Numba's cache notices
edits one file at a time.
"""
