"""The template head and its atlas."""
