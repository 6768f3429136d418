"""Summaries, escaping and drawing, from plain frames."""
