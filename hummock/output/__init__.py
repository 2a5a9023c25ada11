"""What a run leaves behind: fields, time series, checkpoints and pictures."""
