"""Agents for trials, in which subjects come as they come and outcomes may be pending."""
