"""Logs as spreadsheets, loggers and scripts save them: files in, transitions out.

A file's cells
    formats     a file as a table of cells, one reader to a format
    cells       cells as numbers and times
What its columns are
    names       the spellings of a column's name, and the roles that a name suggests
    columns     which columns hold the states and the inputs
    roles       which hold the time, the trajectory and the next states: the rule
    guesses     the parts of that rule
    units       the unit of the clock
Its rows
    rows        a table as rows of numbers
    selection   a part of them
    pairing     rows as transitions
    joining     signals with clocks of their own, on one clock
All of that
    source      for one file
    read        for a list of files, with an account of it
    write       the logs that `mnlqr simulate` makes
"""
