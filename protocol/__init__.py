"""Messages, their binary form, and how a link is opened and secured. Internal."""
