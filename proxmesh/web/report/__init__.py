"""Finished runs in pictures: report.html, comparisons, and figures for papers."""
