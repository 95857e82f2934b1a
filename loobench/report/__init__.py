"""Turning a run into files that people read: tables, figures, a page, Markdown and LaTeX."""
