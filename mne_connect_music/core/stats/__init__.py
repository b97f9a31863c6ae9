"""Resampling, and the tests for one recording and for a group."""
