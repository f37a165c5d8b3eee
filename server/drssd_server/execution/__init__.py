"""Where tasks run: a pool of workers, here or on Ray, and the store of durable jobs."""
