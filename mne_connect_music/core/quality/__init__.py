"""What shows a fault in a recording: artefacts, delays and shared samples."""
