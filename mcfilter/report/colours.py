"""The filters' colours, on the page and in its figures."""

# Okabe and Ito's without the faint yellow, and then Tol's muted set. Both are safe for colour-blind readers.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#CC6677", "#DDCC77", "#88CCEE", "#555555"),
)


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]
