"""MUSIC, Wedge MUSIC and the nulling beamformer."""
