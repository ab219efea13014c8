"""Tables and figures of stored runs, all from one tidy DataFrame.

origins      the points of the stored runs, with their files and their identities
batches      where a point's rows are read from: its files, or memory
frames       the rows that `run` or `load` has returned, as such points
selection    the points and iterations that are asked for
results      what a row of a table stands for: one method under one config
reading      from those to the tidy table: a row for each result, seed and iteration
joining      one result for all runs of one identity, and pooling
tuning       the choice among the values of tuned keys
steps        from the tidy table to samples and estimates
study        those steps in their order, as the flags ask for them
names        what each result is called
cautions     what a reader must know of the results before comparing them
listing      what tells whole runs apart
rehearsal    made-up rows of a planned run, on which a report is tried
claims       the paper's claims, measured
tables/, figures/    the last steps
"""
