"""What the coordinator does in each phase. A module calls only those after it in this list.

recovering   agents that leave or fall silent
gathering    agents that join
running      epochs, leases and reports
changing     changes of the members and links
vetting      agents that are not members yet, or any more
collecting   the final answers
saving       checkpoints and the journal
"""
