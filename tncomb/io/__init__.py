"""Saved combs and certificates, exports, and matrices from other programs."""
