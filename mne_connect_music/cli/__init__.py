"""The ``mne-connect-music`` command."""
