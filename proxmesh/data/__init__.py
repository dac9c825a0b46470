"""Tables and graphs in, as people really have them; each agent's objective out."""
