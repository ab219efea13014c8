"""Logs as spreadsheets, loggers and scripts save them: files in, transitions out.

formats    a file as a table of cells, one reader to a format
names      the spellings of a column's name
columns    which columns hold the states and the inputs
roles      which hold the time and the trajectory, by name and by value
cells      cells as numbers and times
rows       a table as rows of numbers
pairing    rows as transitions
joining    signals with clocks of their own, on one clock
read       all of that, for a list of files, with an account of it
write      the logs that `mnlqr simulate` makes
"""
