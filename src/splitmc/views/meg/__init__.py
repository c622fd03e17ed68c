"""MEG and EEG results: parcels of a cortex."""
