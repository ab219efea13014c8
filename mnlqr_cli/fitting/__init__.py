"""A gain and a controller from recorded transitions, with their uncertainty and a verdict.

    transitions ─► memory ─► estimate ─► design ─► verdict

checks        refusing data that cannot determine A and B
series        transitions in the order of time
memory        a delay and a filter that sum up the past
search        choosing one of the `candidates`, from `lags` and `innovations`
echoes        input noise that shows only after it has passed a hidden state
regress       the estimate for a memory, around an `equilibrium`
model         all of that, with the judge of controllers
baselines     the gains of the methods other than robust_si
controllers   the best static gain, and smaller or more alert controllers
choice        which of them does the job
verdict       whether a controller is shown stable, also on `rivals` of the model, and if not, why
diagnostics   signs that the data do not follow the model
prediction    how well it predicts other data, and how the closed loop responds
fit           all of that, as one result
"""
