# Diffusion along a line of `size` leaky nodes with noisy links, and an input at every other node.
generator: network
size: 4
