"""The generalized Lyapunov equation: the cost and the stability of a given gain.

    P = [I; K]ᵀ (H + 𝓔*(P)) [I; K]

policy   stacks of small problems, each given by the matrix of its 𝓔
loops    stacks of plants with a memory, whose structure is used where that matrix is too large
single   one known system of any size, to full precision
"""
