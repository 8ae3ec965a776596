"""The field's standard problems in other tools. Each function runs one realization from a seed, and gives its score.

These run in an environment of their own, without mcfilter, since DAPPER pins old libraries.
"""
