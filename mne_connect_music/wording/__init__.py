"""The sentences that several results share, by the paragraph of a paper's methods.

What only one result says is in its own ``summary``, and grammar is in ``_words``.
"""
