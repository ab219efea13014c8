"""`mnlqr trace`: one seed of a stored run, replayed.

call      from the arguments to one stored seed, and from its rollouts to a table
replay    the rollouts, under the stored gains
figure    the states, the inputs and the gain against time
"""
