# A random plant with multiplicative noise, and a stabilizing K0. Sweep "system.seed=range(100)".
generator: random
seed: 0
states: 4
inputs: 2
