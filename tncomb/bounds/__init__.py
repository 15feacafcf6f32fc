"""Upper bounds over all combs: which SDP a task has, and the repair of its dual."""
