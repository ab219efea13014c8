# @package _global_
# No data. It is the default of a method that is given the system.
data: {mode: none}
iterations: 100
