"""The file of a saved model. docs/files.md describes its format."""
