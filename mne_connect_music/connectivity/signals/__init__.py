"""Regions and places read through filters: their time courses, and their matrix."""
