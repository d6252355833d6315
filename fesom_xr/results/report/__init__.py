"""What a result says of itself: its warnings, a table of its members, and what was inferred."""

from fesom_xr.results.report.doubts import recorded_warnings, warnings_of
from fesom_xr.results.report.sections import report

__all__ = ["recorded_warnings", "report", "warnings_of"]
