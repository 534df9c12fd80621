"""Robust Catoni-EM clustering."""
