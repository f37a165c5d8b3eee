"""The exact method: cutting planes from below, proven portfolios from above."""
