"""Upload, overlay pass, composite pass and colour maths.
Cannot tell `hardware` from `emulated`.
"""
