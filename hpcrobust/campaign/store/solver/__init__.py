"""Which solver made a campaign's runs, so that no other's are mixed with them."""
