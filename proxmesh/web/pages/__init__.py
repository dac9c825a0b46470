"""What the dashboard and the report share: the page around them, and how a run is drawn."""
