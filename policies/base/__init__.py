"""The base classes of agents, and the small steps that many agents share."""
