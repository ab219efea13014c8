"""From real hardware to a controller.

logs      files in, transitions out
fitting   from transitions to a model, a controller and a verdict
servo     the loop that runs on the rig
report    a fit as text, JSON, a figure and C
online    learning while the rig runs
"""
