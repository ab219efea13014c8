"""`mnlqr reproduce`: running a preset, and making the figures and tables of its `report`.

entries     the list under `report`: checking it, storing it, and making its files
preset      any one preset
finishing   running what is left, and then writing the files
paper       the five presets of the paper, with its claims
"""
