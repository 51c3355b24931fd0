"""The forest plot, and what can be added to one."""
