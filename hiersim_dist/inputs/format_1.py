"""How the release that wrote format 1 read its inputs. Such a folder's networks learned that book, faults and all.

It knew fewer headers, took no unit from a header or a cell's format, left other columns unread, and used public
holidays alone.
"""

import re

import numpy as np

from hiersim_dist.inputs import calendars
from hiersim_dist.inputs.headers import Schema
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.table import Table
from hiersim_dist.inputs.tablefile import read_raw
from hiersim_dist.inputs.values import keyword

_HEADERS = """
    id trade_id trade deal_id deal trade_ref reference ref trade_number trade_no type trade_type product product_type
    instrument instrument_type client counterparty cpty cp customer counterparty_name client_name counterparty_id
    client_id currency ccy curr cur notional nominal principal notional_amount amount direction side pay_receive
    pay_rec buy_sell payer_receiver start start_date effective effective_date maturity maturity_date end end_date
    termination_date expiry expiry_date frequency freq fixed_frequency fixed_freq payment_frequency fixed_rate rate
    coupon fixed strike strike_price strike_rate option option_type call_put put_call netting_set netting_set_id
    netting csa float_frequency float_freq floating_frequency floating_freq day_count fixed_day_count dcc basis
    day_count_convention float_day_count floating_day_count float_dcc float_basis calendar calendars holidays
    holiday_calendar spread float_spread floating_spread margin last_fixing fixing current_fixing last_reset
    name term tenor time date years pillar t curve zero zero_rate yield discount_factors discount_factor discount df
    recovery recovery_rate hazard hazard_rate cds cds_spread initial reversion mean vol intensity.initial
    intensity.reversion intensity.mean intensity.vol threshold own_threshold independent_amount ia margin_period mpor
    margin_period_of_risk
"""
_KNOWN = set(map(keyword, _HEADERS.split()))
_QUOTE = re.compile(r"\s*(cds|hazard)[\W_]*\d[\w.]*\s*", re.I)


class Format1Reading(Reading):
    doubts_values = infers_roll = takes_todays_fixing = False

    def table(self, source: Source, schema: Schema) -> Table:
        def column_of(header: str) -> tuple[str, object] | None:
            spellings = (
                keyword(word) for name, own in schema.columns.items() for word in [name, *own.synonyms.split()]
            )
            is_known = keyword(header) in _KNOWN and keyword(header) in spellings
            return schema.column_of(header) if is_known or _QUOTE.fullmatch(header) else None

        raw = read_raw(source, is_column=lambda h: bool(column_of(h)), encoding=self.dialect.encoding, formats=False)
        cells, kinds = {}, {}
        for header, column in zip(raw.headers, raw.columns):
            if found := column_of(header) and schema.column_of(header):
                name, kinds[name] = found[0], found[1]
                if name not in cells or keyword(header) == keyword(name):
                    cells[name] = column
        is_book = "notional" in schema.columns  # rate_unit reached no other table
        changes = {"frequency_unit": "years"} | ({} if is_book else {"rate_unit": "decimal"})
        return Table(raw, cells, kinds, self.dialect.model_copy(update=changes))

    def business_days(self, name: str) -> np.busdaycalendar | None:
        return calendars.business_days(name, bank_closures=False)
