"""Configs, tables and HDF5 files."""
