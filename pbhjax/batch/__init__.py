"""Scans on one device, on several cores and on a cluster."""
