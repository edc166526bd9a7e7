"""What a run shows. Each finding is a function of the run, which the parts only put into words."""
