"""Integrals, and the pieces that branches cut their range into."""
