"""The simulated city of the ACOCA paper (Weerasinghe et al., arXiv 2212.11709, section 5.1).

`world` and `mix` are pure functions of a seed and a time, so they serve real and virtual time alike.
`server` and `traffic` put them on HTTP; `files` reads the configuration and the example queries.
"""
