"""One agent: its state machine, links, checkpoints and asyncio driver. Internal."""
