"""How good a gain is on the true system. No learner may import this."""
