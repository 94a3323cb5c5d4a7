"""The agents that meet on one environment, and what each replication leaves behind."""
