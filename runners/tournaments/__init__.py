"""Many replications of many agents, and what each replication leaves behind."""
