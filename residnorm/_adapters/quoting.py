"""A user's label goes into code only through these functions, which keep it as text."""

import keyword
import unicodedata


def is_plain_name(label: object) -> bool:
    """Whether Python reads this label, unquoted, as exactly that name."""
    return (
        isinstance(label, str)
        and label.isidentifier()
        and not keyword.iskeyword(label)
        and unicodedata.normalize("NFKC", label) == label
    )


def as_term(label: str) -> str:
    """A column's label as a term of a formula.

    >>> as_term("dose"), as_term("yield"), as_term("size (m2)")
    ('dose', "Q('yield')", "Q('size (m2)')")
    """
    # The repr of a subclass, such as NumPy's text, need not be a literal.
    return str(label) if is_plain_name(label) else f"Q({str.__repr__(label)})"
