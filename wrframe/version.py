"""The release number, read by the build and printed in reports."""

__version__ = "0.4.0"
