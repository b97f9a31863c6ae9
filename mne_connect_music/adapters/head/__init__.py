"""Forward solutions, source grids and anatomy."""
