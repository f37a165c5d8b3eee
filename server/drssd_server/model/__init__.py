"""The frozen values that every layer of the server shares. Field meanings are in proto/drssd/v1."""
