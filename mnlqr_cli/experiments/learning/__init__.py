"""Building learners and feeding them: from the simulator, or from a rig."""
