"""The read side of NGSIv2, translated to CDQL."""
