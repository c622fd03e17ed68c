"""MEG and EEG."""
