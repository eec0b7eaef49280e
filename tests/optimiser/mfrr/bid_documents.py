"""Reserve-bid documents of our own making."""

CODE = "10YXX-EXAMPLE--1"


def document(*every_series, process="A47"):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<ReserveBid_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-7:reservebiddocument:7:4">
  <process.processType>{process}</process.processType>{"".join(every_series)}
</ReserveBid_MarketDocument>
"""


def series(
    name, *, mw=10, min_mw=None, divisible="A01", product="A07", start="10:00", end="10:15", resolution="PT15M", more=""
):
    """An up bid at 20 EUR/MWh on 1 March 2025."""
    minimum = "" if min_mw is None else f"<minimum_Quantity.quantity>{min_mw}</minimum_Quantity.quantity>"
    return f"""
  <Bid_TimeSeries>
    <mRID>{name}</mRID>
    <connecting_Domain.mRID codingScheme="A01">{CODE}</connecting_Domain.mRID>
    <divisible>{divisible}</divisible>
    <flowDirection.direction>A01</flowDirection.direction>
    <standard_MarketProduct.marketProductType>{product}</standard_MarketProduct.marketProductType>{more}
    <Period>
      <timeInterval><start>2025-03-01T{start}Z</start><end>2025-03-01T{end}Z</end></timeInterval>
      <resolution>{resolution}</resolution>
      <Point>
        <position>1</position>
        <quantity.quantity>{mw}</quantity.quantity>{minimum}
        <energy_Price.amount>20</energy_Price.amount>
      </Point>
    </Period>
  </Bid_TimeSeries>"""
