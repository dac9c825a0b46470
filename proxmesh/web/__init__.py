"""What a browser shows: the report, the dashboard, and what they share."""
