"""Figures. Import them late: matplotlib is slow to load."""
