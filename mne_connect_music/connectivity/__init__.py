"""Interacting brain sources."""
