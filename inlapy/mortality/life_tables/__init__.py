"""From draws of rates to life tables."""
