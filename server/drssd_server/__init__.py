"""The drssd server. Its Python modules are internal: the public contract is proto/drssd/v1."""
