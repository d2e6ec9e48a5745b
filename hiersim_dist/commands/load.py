"""Reads a job's input files and keeps their bytes."""

from collections.abc import Callable
from dataclasses import dataclass

from hiersim_dist import files, limits
from hiersim_dist.credentials import redacted
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.source import Source
from hiersim_dist.market.build import MarketFile
from hiersim_dist.model.market import Market
from hiersim_dist.products.book import Book
from hiersim_dist.products.bookfile import read_book
from hiersim_dist.settings import InputSettings

_TABLE = "table:"


@dataclass(frozen=True)
class Inputs:
    market: Market
    book: Book
    sources: dict[str, Source]  # "market", "book", and "table:PATH" for each table that the market names
    market_file: MarketFile


def load_inputs(settings: InputSettings, reading: type[Reading] = Reading) -> Inputs:
    market, book = settings.locations()

    def fetch(role: str) -> Source:
        if role == "market":
            return Source.read(market, limit=limits.YAML_BYTES)
        location = book if role == "book" else files.beside(market, role.removeprefix(_TABLE))
        return Source.read(location, limit=limits.TABLE_BYTES)

    return parse_inputs(fetch, reading(settings))


def parse_inputs(fetch: Callable[[str], Source], reading: Reading) -> Inputs:
    sources: dict[str, Source] = {}

    def kept(role: str) -> Source:
        """The market file may name a table by a URI with a login, which its copy must not repeat."""
        source = fetch(role)
        sources[redacted(role)] = source.without_secrets(reading.dialect.encoding) if role == "market" else source
        return source

    file = MarketFile(kept("market"), open_table=lambda name: kept(_TABLE + name), reading=reading)
    market = file.fitted()[0]
    return Inputs(market, read_book(kept("book"), market, reading), sources, file)
