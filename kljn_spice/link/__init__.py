"""The link itself: from a design, through ngspice and the protocol, to its bit error rate."""
