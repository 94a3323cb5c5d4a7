"""Using agents and rules on a real decision."""
