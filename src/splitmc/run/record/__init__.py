"""All that is known of a run: its chains, its stored draws, and the result that they make."""
