"""Trajectory logs: CSV, TSV and Parquet files as spreadsheets and loggers save them.

columns    which columns hold the states, inputs, time and trajectory
tables     a file as blocks of cells
cells      cells as numbers and times
pairing    rows as transitions
read       all of that, for a list of files
write      the logs that `mnlqr simulate` makes
"""
