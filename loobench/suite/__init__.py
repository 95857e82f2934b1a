"""Suite files: their schema, and their expansion into cells."""
