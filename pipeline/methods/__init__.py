"""Assimilation methods and the parts they share."""
