"""Agents for thousands of arms, whose memory and work grow in step with them."""
