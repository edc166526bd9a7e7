"""The parts of an analysis, one module each. `base.Part` says what a part gives."""
