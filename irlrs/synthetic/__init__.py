"""Seeded scenes with known targets, for the demo, the notebooks and the tests."""
