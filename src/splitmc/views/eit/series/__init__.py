"""EIT results of a whole recording: its frames, and any breaths."""
