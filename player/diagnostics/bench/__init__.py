"""Measures what protection costs, by timing variants of the same work in turn.

`run.run_benchmark` returns the document, which `results` stores, shows and compares.
"""
