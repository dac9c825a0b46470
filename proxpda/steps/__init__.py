"""One step class for each problem form, and what they share."""
