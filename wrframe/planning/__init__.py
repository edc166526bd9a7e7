"""Planning a trial: sample size, exact operating characteristics, and simulation."""
