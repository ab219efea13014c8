# Every rollout runs under K0, with exploration noise.
mode: off_policy
M: 30      # rollouts per iteration
T: 100     # transitions per rollout
r_x: 1.0   # radius of the ball of initial states
r_nu: 0.1  # radius of the ball of exploration noise
r_U: 0.0   # radius of the sphere of gain perturbations
distribution: ball  # or gaussian, for which r_x and r_nu are standard deviations
exploration: null   # or sines or binary, with r_nu as each input's RMS value; or MODULE.FUNCTION
