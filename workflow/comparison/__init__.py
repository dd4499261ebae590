"""Finished runs side by side: what they estimate, and how well they predict."""
