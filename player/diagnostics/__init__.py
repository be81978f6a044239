"""Doctor, audit and benchmark.
Each yields a document that the command line prints.
"""
