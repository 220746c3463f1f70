"""SQL that was sent by mistake: it is never run, but its error shows the same query in CDQL."""
