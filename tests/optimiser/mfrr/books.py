"""Short ways to write a case."""

from optimiser.mfrr import Bid, Border, Case, Need


def up(name, mw, price, area="A", **more):
    return Bid(name, area, "up", mw, price, **more)


def down(name, mw, price, area="A", **more):
    return Bid(name, area, "down", mw, price, **more)


def need(mw, area="A", price=None):
    """An up need, or a down need if `mw` is negative. Its id is such as "A-up"."""
    direction = "up" if mw >= 0 else "down"
    return Need(f"{area}-{direction}", area, direction, abs(mw), price)


def border(ends, forward_mw, backward_mw=None):
    return Border(ends, ends[0], ends[1], forward_mw, forward_mw if backward_mw is None else backward_mw)


def case(*entries, **settings):
    bids, needs, borders = (tuple(e for e in entries if isinstance(e, kind)) for kind in (Bid, Need, Border))
    areas = {order.area for order in bids + needs} | {end for line in borders for end in (line.source, line.sink)}
    return Case(**{"areas": tuple(sorted(areas)), "borders": borders, "bids": bids, "needs": needs} | settings)


def accepted(result):
    return {bid: mw for bid, mw in result.bids.items() if mw}


QUESTION_1 = (
    *(up("u1", 10, 10), up("u2", 10, 12), up("u3", 5, 14)),
    *(down("d1", 10, 18), down("d2", 10, 16), down("d3", 5, 14)),
    need(-25),
)
