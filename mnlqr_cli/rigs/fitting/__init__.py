"""A gain and a controller from recorded transitions, with their uncertainty and a verdict.

    transitions ─► structures ─► sampled plants ─► controller ─► check
       log/        structures/       plants/          design/     verdict.py

Each stage hands plain values to the next, and `fit.py` calls them in turn. The sampler, the design
loop and the check are those of `estimation`. `assessment/` helps the user to judge the result.
"""
