"""Bounding any rule's opportunity cost from fresh samples."""
