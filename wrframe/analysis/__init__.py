"""The pre-specified analysis: its plan, its run, resampling, and its write-ups."""
