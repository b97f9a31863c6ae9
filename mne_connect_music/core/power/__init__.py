"""Band power, and the methods that relate it to a target."""
