"""From a formula, or a table with factors, to numeric columns grouped in terms.

formulaic supplies the algebra of terms, contrasts and some bases. What stands inside a call is
read here, by R's rules and from a fixed list of functions, so that no text is ever run as code.
"""
