"""Errors and diagnostics as a run records them, and their means. `pipeline.report` presents them."""
