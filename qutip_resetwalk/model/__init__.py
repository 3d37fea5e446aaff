"""The walk: its graph, states and operators, checked once at the door."""
