"""The generalized Riccati equation: the best gain.

    P = Θ_xx − Θ_uxᵀ Θ_uu⁻¹ Θ_ux,    Θ = H + 𝓔*(P),    K = −Θ_uu⁻¹ Θ_ux

Newton's method solves it. There is one version for each way to solve Lyapunov's equation:

operators   stacks of estimates of 𝓔, from a gain that is nearly right, as at each iteration of `si`
feedback    stacks of plants with a memory, from any gain, and also for a gain on some of the states
single      one known system of any size, with an error estimate or the reason why there is no gain

`doubling` is for systems without noise, and `sdp` is the paper's semidefinite program.
"""
