"""Judging a soft sensor against laboratory results, after Freitas (2009)."""
