"""The `lookahead` planner: rollouts over searched base policies, with an exact endgame."""
