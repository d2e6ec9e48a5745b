"""ORE's netting.xml, as the market file's `netting_sets`. It does not say whose each set is: the trades do."""

import re
from typing import Any

from hiersim_dist import notices
from hiersim_dist.errors import problem_list
from hiersim_dist.inputs import values
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.values import UnsupportedError
from hiersim_dist.inputs.xmlfile import FALSE, Element, records
from hiersim_dist.inputs.yamlfile import Places
from hiersim_dist.settings import Dialect

_AMOUNTS = {
    "ThresholdReceive": "threshold",
    "ThresholdPay": "own_threshold",
    "MinimumTransferAmountReceive": "minimum_transfer",
    "MinimumTransferAmountPay": "own_minimum_transfer",
}
_NEVER_POSTS = {"bilateral": "", "callonly": "own_threshold", "postonly": "threshold"}


def set_name(owner: Element) -> str:
    details = owner.child("NettingSetDetails")
    for part in ("AgreementType", "CallType", "InitialMarginType", "LegalEntityId"):
        details.assume(part)  # each would make it another set
    return values.clean_name(owner.text("NettingSetId", "") or details.text("NettingSetId", ""))


def read_netting_sets(
    source: Source, dialect: Dialect, reference: str, places: Places, section: str
) -> tuple[dict[str, Any], dict[str, str]]:
    """(each set's terms; for those that we cannot price, the place and the cause). Adds their lines to `places`."""
    sets, unsupported, problems = dict[str, Any](), {}, []
    for element in records(source, dialect.encoding, root="NettingSetDefinitions", record="NettingSet"):
        name, place = "", f"{source.name}, line {element.line}"
        try:
            if not (name := set_name(element)):
                raise ValueError(f"{element.where} lacks <NettingSetId>")
            if name in sets:
                raise ValueError(f"it is repeated (first at {places[section, name]})")
            places[section, name], sets[name] = place, {}
            terms = _terms(element, reference, place)
            element.check_read()
            sets[name] = terms
        except ValueError as error:
            cause = f"{place}{f' (netting set {name})' * bool(name)}: {error}"
            if name and isinstance(error, UnsupportedError):
                unsupported[name] = cause
            else:
                problems.append(cause)
    if problems:
        raise problem_list(problems)
    return sets, unsupported


def _terms(element: Element, reference: str, place: str) -> dict[str, str]:
    element.ignore("RiskWeight", "CounterParty", "Counterparty")
    if not element.flag("ActiveCSAFlag", False):
        element.ignore("CSADetails")
        return {}
    csa = element.child("CSADetails", required=True)
    csa.ignore("Index", "InitialMarginType", "CalculateIMAmount", "CalculateVMAmount", "NonExemptIMRegulations")
    csa.assume("ApplyInitialMargin", *FALSE)
    for side in ("Pay", "Receive"):
        csa.assume(f"CollateralCompoundingSpread{side}", "0")
    for frequency in ("CallFrequency", "PostFrequency"):
        csa.child("MarginingFrequency").ignore(frequency)
    csa.child("EligibleCollaterals").child("Currencies").ignore("Currency")
    if (currency := csa.text("CSACurrency", reference)).upper() != reference.upper():
        raise UnsupportedError(f"<CSACurrency> is {currency}, and collateral must be in the reference currency")
    terms, independent = (
        {ours: csa.text(theirs, "0") for theirs, ours in _AMOUNTS.items()},
        csa.child("IndependentAmount"),
    )
    independent.assume("IndependentAmountType", "fixed")
    terms |= {"independent_amount": independent.text("IndependentAmountHeld", "0")}
    terms |= {"margin_period": re.sub(r"^(\d+)$", r"\1D", csa.text("MarginPeriodOfRisk", "0"))}
    if (kind := values.keyword(csa.text("Bilateral", "Bilateral"))) not in _NEVER_POSTS:
        raise ValueError(f"<Bilateral> in {csa.where} is not Bilateral, CallOnly or PostOnly")
    terms |= {_NEVER_POSTS[kind]: "inf"} if _NEVER_POSTS[kind] else {}
    if values.number(terms["independent_amount"]) and any(
        values.number(terms[s]) for s in ("threshold", "own_threshold")
    ):
        notices.warn(f"{place}: the independent amount is held on top of any call; ORE nets it against the thresholds")
    return terms
