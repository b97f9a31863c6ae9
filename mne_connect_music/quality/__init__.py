"""What is wrong with a recording: channel timing and artefacts."""
