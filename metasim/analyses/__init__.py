"""Each proposes batches in rounds, and summarises them."""
