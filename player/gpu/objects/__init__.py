"""The device and what is made on it, behind the gate in `access`."""
