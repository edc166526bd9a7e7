"""Each kind of endpoint, and the rule by which it decides a pair."""
