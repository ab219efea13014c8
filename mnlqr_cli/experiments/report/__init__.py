"""Tables and figures of stored runs, all from one tidy DataFrame.

reading      from runs to that table: a row for each result, seed and iteration
steps        from a table to a table: join runs, pool, choose an iteration, take a statistic
tuning       one more such step
study        those steps in their order, as the flags ask for them
names        what each result is called
tables/, figures/, paper/    the last steps
"""
