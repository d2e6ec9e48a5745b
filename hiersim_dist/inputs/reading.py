"""The rules by which files are read. format_1.py holds those of the first release, for its run folders."""

import numpy as np

from hiersim_dist.inputs import calendars
from hiersim_dist.inputs.columns import Columns, meaning
from hiersim_dist.inputs.headers import Schema
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.table import Table
from hiersim_dist.inputs.tablefile import read_raw
from hiersim_dist.settings import Dialect


class Reading:
    doubts_values = True  # whether a rate or strike that is implausible is refused or warned of
    infers_roll = True  # or else every schedule rolls back from its maturity
    takes_todays_fixing = True  # whether `last_fixing` serves a coupon that is set today

    def __init__(self, dialect: Dialect) -> None:
        self.dialect, self.skips_unsupported = dialect, getattr(dialect, "skip_unsupported", False)

    def table(self, source: Source, schema: Schema) -> Table:
        raw = read_raw(
            source, is_column=lambda h: bool(meaning(h, schema, self.dialect)), encoding=self.dialect.encoding
        )
        found = Columns(raw, schema, self.dialect)
        return Table(found.raw, found.cells, found.kinds, self.dialect, unread=found.unread)

    def business_days(self, name: str) -> np.busdaycalendar | None:
        return calendars.business_days(name)
