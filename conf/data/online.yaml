# @package _global_
# One trajectory under the learner's gains, as in Dean, Mania, Matni, Recht and Tu's code.
data:
  mode: online
  priming: 100      # steps under K0, before the state restarts at 0
  priming_std: 1.0  # their Gaussian exploration
  T: 10             # steps of the first epoch
  growth: linear    # epoch k has kT steps; or double, or none
  explore_std: 0.1  # epoch k explores with explore_std · k^(−decay)
  decay: 0.3333333333333333
iterations: 45
