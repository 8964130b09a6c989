"""Text, reports and plots from plain data."""
