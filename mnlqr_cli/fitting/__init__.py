"""A gain from recorded transitions, with no model and with its uncertainty.

checks        refusing data that cannot determine a gain
jackknife     each method's gain, and intervals from leaving out one block of the data at a time
diagnostics   signs that the data do not follow the model
fit           all of that, as one result
"""
