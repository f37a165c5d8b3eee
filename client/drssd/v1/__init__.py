"""Code generated from proto/drssd/v1 by `make proto`."""
