"""Small IEC 62325 documents, in the forms that TSOs publish."""


def period(*points, start="2025-05-01T10:00Z", end="2025-05-01T10:15Z"):
    """A period of quarter-hours. Each point is its position and its other elements."""
    listed = "".join(f"<Point><position>{position}</position>{rest}</Point>\n" for position, rest in points)
    interval = f"<timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
    return f"<Period>{interval}<resolution>PT15M</resolution>\n{listed}</Period>"


def bid(name="b1", mw=10, price=50, direction="A01", area="10YA", extra="", in_point="", **interval):
    offer = f"<quantity.quantity>{mw}</quantity.quantity><energy_Price.amount>{price}</energy_Price.amount>{in_point}"
    return (
        f"<Bid_TimeSeries><mRID>{name}</mRID><connecting_Domain.mRID>{area}</connecting_Domain.mRID>"
        "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name><currency_Unit.name>EUR</currency_Unit.name>"
        f"<flowDirection.direction>{direction}</flowDirection.direction>{extra}\n"
        f"{period((1, offer), **interval)}</Bid_TimeSeries>\n"
    )


def capacity(points, out_domain="10YA", in_domain="10YB", curve="A01", business="A26", end="2025-05-01T11:00Z"):
    quantities = [(position, f"<quantity>{mw}</quantity>") for position, mw in points.items()]
    return (
        f"<TimeSeries><businessType>{business}</businessType><in_Domain.mRID>{in_domain}</in_Domain.mRID>"
        f"<out_Domain.mRID>{out_domain}</out_Domain.mRID><measurement_Unit.name>MAW</measurement_Unit.name>"
        f"<curveType>{curve}</curveType>{period(*quantities, end=end)}</TimeSeries>\n"
    )


def document(kind, *series, created="2025-05-01T09:00:00Z", process="A51"):
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<{kind}_MarketDocument xmlns="urn:example:7:4"><mRID>d1</mRID>'
        f"<process.processType>{process}</process.processType><createdDateTime>{created}</createdDateTime>\n"
        f"{''.join(series)}</{kind}_MarketDocument>\n"
    )
