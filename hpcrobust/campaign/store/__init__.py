"""The campaign's folder: what lies in it, who may change it, and how a change survives a kill."""
