"""The search of a large study: a trust region on local surrogates, with restarts."""
