"""Sequential importance sampling with resampling."""
