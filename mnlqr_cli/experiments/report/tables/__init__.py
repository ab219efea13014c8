"""A study at its last iteration: its cells, and each format of them."""
