defaults:
  - _self_
  - system: satellite
  - simulator: linear
  - data: off_policy
  - tuning: default
  - method: pi
  - experiment: null

observers: []        # more methods that learn from the same transitions, such as [pi,si]
metrics: []          # more columns, such as [model_error,MODULE.FUNCTION]
iterations: 5000
seed: 0              # or a sweep, such as "seed=range(25)": one job runs all of its seeds
output_dir: null     # a new dated folder under outputs/
threads: null        # every core that the job has; results do not depend on it
seeds_per_job: null  # split the seeds into jobs of this size, to spread them over a cluster
tune: []             # swept keys whose values are chosen on the even seeds; the odd ones are shown
sweep: []            # a preset's own sweeps: a list of {key: values}
cases: []            # a preset's values for some points: a list of {when: {group: names}, key: value}
