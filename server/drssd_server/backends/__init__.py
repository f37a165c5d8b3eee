"""A solver-neutral program, one adapter for each solver, and the routing between them."""
