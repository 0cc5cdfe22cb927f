"""Laws that only weigh the values of missing cells, where an outcome does not follow its family.

The slopes stay those of the family, and no user asks for one of these. Each needs no more than
`integrate` with two derivatives, `fit_own` from no parameters, `draw` and `outcomes`.
"""
