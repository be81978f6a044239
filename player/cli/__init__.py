"""The `pplay` command line, one module per command.
Modules here parse arguments and print; the work is done elsewhere.
"""
