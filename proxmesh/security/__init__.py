"""Certificates and tokens: issue them, and read them from where users keep them."""
