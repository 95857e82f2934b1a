"""The built-in classification methods. They have the names of their counterparts for intervals."""
