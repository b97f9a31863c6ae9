"""Arrays in, arrays out: the mathematics, with no MNE object."""
