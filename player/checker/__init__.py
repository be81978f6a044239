"""`pplay check`: reads every track of a source to its end, and lists what is wrong with it.

The package is not called `check`, because that name would hide the function `player.check`.
"""
