"""Reads a job's input files and keeps their bytes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from hiersim_dist import files, limits
from hiersim_dist.cores import Cores
from hiersim_dist.credentials import redacted
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.source import Source
from hiersim_dist.market.build import MarketFile
from hiersim_dist.model.market import Market
from hiersim_dist.products.book import Book
from hiersim_dist.products.book_parts import BookInParts, read_in_parts
from hiersim_dist.products.bookfile import read_book
from hiersim_dist.settings import InputSettings

_TABLE = "table:"
B = TypeVar("B", covariant=True)
ReadBook = Callable[[Source, Market, Reading], B]


@dataclass(frozen=True)
class Inputs(Generic[B]):
    market: Market
    book: B
    sources: dict[str, Source]  # "market", "book", and "table:PATH" for each table that the market names
    market_file: MarketFile


def load_inputs(settings: InputSettings, reading: type[Reading] = Reading) -> Inputs[Book]:
    return parse_inputs(_fetching(settings), reading(settings), read_book)


def load_any_size(settings: InputSettings, cores: Callable[[], Cores] | None) -> Inputs[Book | BookInParts]:
    """A large book is read on the `cores`, if there is a way to any."""
    if cores is None:
        return load_inputs(settings)
    return parse_inputs(_fetching(settings), Reading(settings), partial(read_in_parts, cores=cores))


def _fetching(settings: InputSettings) -> Callable[[str], Source]:
    market, book = settings.locations()

    def fetch(role: str) -> Source:
        if role == "market":
            return Source.read(market, limit=limits.YAML_BYTES)
        location = book if role == "book" else files.beside(market, role.removeprefix(_TABLE))
        return Source.read(location, limit=limits.TABLE_BYTES)

    return fetch


def parse_inputs(fetch: Callable[[str], Source], reading: Reading, read: ReadBook[B]) -> Inputs[B]:
    sources: dict[str, Source] = {}

    def kept(role: str) -> Source:
        """The market file may name a table by a URI with a login, which its copy must not repeat."""
        source = fetch(role)
        sources[redacted(role)] = source.without_secrets(reading.dialect.encoding) if role == "market" else source
        return source

    file = MarketFile(kept("market"), open_table=lambda name: kept(_TABLE + name), reading=reading)
    market = file.fitted()[0]
    return Inputs(market, read(kept("book"), market, reading), sources, file)
