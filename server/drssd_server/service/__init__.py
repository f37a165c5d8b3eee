"""The gRPC edge: handlers, validation, access, limits and metrics."""
