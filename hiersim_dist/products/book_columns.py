"""The headers of a book: those that every trade has, and the terms that we would misprice by ignoring."""

from hiersim_dist.inputs.headers import Column, Schema, Term
from hiersim_dist.inputs.market_tables import CLIENT_HEADERS, NETTING_SET_HEADERS
from hiersim_dist.inputs.units import Kind
from hiersim_dist.inputs.values import keyword
from hiersim_dist.model.market import Market
from hiersim_dist.products.catalogue import PRODUCTS

STATUSES = {
    "live": "active open new amended modified booked confirmed unconfirmed verified validated valid approved matched "
    "affirmed executed done cleared outstanding current ok running effective forward_starting alive",
    "cancelled": "canceled cxl terminated void voided deleted rejected unwound closed closed_out dead matured expired "
    "compressed torn_up inactive",
}
_COMMON = {
    "id": Column(Kind.LABEL, "trade_id trade deal_id deal trade_ref reference ref trade_number trade_no"),
    "type": Column(Kind.LABEL, "trade_type product product_type instrument instrument_type"),
    "client": Column(Kind.LABEL, CLIENT_HEADERS),
    "currency": Column(Kind.TEXT, "ccy curr cur notional_currency"),
    "notional": Column(
        Kind.AMOUNT, "nominal principal notional_amount amount", r"notional|principal|quantity|\bface\b"
    ),
    "current_notional": Column(
        Kind.AMOUNT, "outstanding_notional remaining_notional notional_outstanding current_face"
    ),
    "direction": Column(Kind.TEXT, "side pay_receive pay_rec buy_sell payer_receiver", r"direction"),
    "maturity": Column(
        Kind.TERM, "maturity_date end end_date termination_date expiry expiry_date", r"maturity|expiry|expiration"
    ),
    "netting_set": Column(Kind.TEXT, f"netting {NETTING_SET_HEADERS}", r"netting"),
    "premium": Column(Kind.AMOUNT, "premium_amount"),
    "premium_date": Column(Kind.TERM),
    "premium_currency": Column(Kind.TEXT, "premium_ccy"),
    "status": Column(Kind.TEXT, "trade_status deal_status state trade_state lifecycle_status"),
}
_EXOTIC = (
    "amorti[sz]|accret|stepup|stepdown|barrier|knock|digital|binary|bermudan|american|asian|callable|cancell?able|"
    "extendible|inflation|cms|basis|xccy|crosscurrency|zerocoupon|arrears|capped|floored|accrual|quanto|ois|overnight"
)


def unread_terms(market: Market) -> tuple[Term, ...]:
    live = "|".join(map(keyword, ["live", *STATUSES["live"].split(), "y", "yes", "true", "1", "pending", "settled"]))
    today = f"{market.valuation_date:%Y%m%d|%d%m%Y|%m%d%Y}" if market.valuation_date else ""
    return (
        Term(
            r"margin|threshold|collateral|\b(csa|mta|mpor)\b|haircut|independent amount",
            same_as=("spread", "netting_set"),
        ),
        Term(r"barrier|knock|\bk[io]\b|rebate|touch|digital|binary|trigger|\b(cap|floor|collar)\b|quanto"),
        Term(r"leverage|gearing|multiplier|\bfactor\b", assumed="10*"),
        Term(
            r"exercise|\bstyle\b|callable|cancell?able|extendible|\bbreak\b", "european|euro?|e|vanilla", ("maturity",)
        ),
        Term(r"status|\bstate\b|\b(active|live|alive)\b", assumed=live, state=True),
        Term(r"cancel+ed|cancellation|terminated|\bearly\b|unwind|unwound|\bvoid\b|deleted"),
        Term(r"outstanding|(current|remaining) (notional|amount|principal)", same_as=("current_notional", "notional")),
        Term(
            r"amorti[sz]|amortisation|amortization|\bamort\b|accret|\bstep|schedule|exchange\b(?! rate)",
            "bullet|constant|flat|otc",
        ),
        Term(r"look ?back|lock ?out|cut ?off|(fixing|reset|observation) (days|lag|offset|shift)|end month|\beom\b"),
        Term(r"\blag\b|delay|offset", same_as=("payment_lag",)),
        Term(r"arrears|compound|averag|(reset|fixing) (type|timing|method)", assumed="(in)?advance|simple"),
        Term(r"\b(first|last) (regular|coupon|payment|period)\b.*\b(date|start|end)\b|first (coupon|payment)$"),
        Term(
            r"(delivery|settlement|settle|value|payment|pay) date|^delivery$",
            f"{today}|physical|cash",
            ("maturity", "start"),
        ),
        Term(r"\bindex\b|benchmark|float rate", same_as=("index", "last_fixing")),
        Term(
            r"agreement|\bisda\b",
            assumed=r"isda(master)?(agreement)?(19|20)?(92|02)?|y|yes|true",
            same_as=("netting_set",),
        ),
        Term(
            r"(pay|receive|rec|buy|sell|counter|other|second|float) currency|currency 2",
            keyword(market.currencies[0].name),
            ("currency",),
        ),
        Term(
            r"\b(sub ?type|structure|variant|flavou?r|product|instrument|payoff)\b|(swap|deal|trade) type", only=_EXOTIC
        ),
    )


def book_schema(market: Market) -> Schema:
    columns = _COMMON | {name: column for product in PRODUCTS for name, column in product.columns.items()}
    return Schema(columns, unread_terms(market), filled="type")
