"""Many small groups are made ready here to be tested together, or each on its own."""
