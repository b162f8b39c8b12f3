"""Turns a user's table, in any of its usual layouts, into a time and a fate for each population."""
