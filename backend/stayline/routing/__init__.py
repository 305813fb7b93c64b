"""Which conversation a speaker or a peer gets."""
