"""What protection costs: variants of one piece of work, timed in turn and compared.
`run.run_benchmark` yields the document; `results` stores, shows and compares it.
"""
