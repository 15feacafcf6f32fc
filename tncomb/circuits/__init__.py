"""Combs as circuits for other toolchains."""
