"""Upper bounds over all combs, their certificates, and the checker."""
