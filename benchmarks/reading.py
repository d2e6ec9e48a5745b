"""A million trades read and priced, against the last release."""

import tempfile

import pyarrow.csv
import pyarrow.parquet as pq

import hiersim_dist as hs
from benchmarks.measure import RELEASE, command, ratio, released, scratch


def main() -> None:
    """`price` reads the book, rolls every schedule and values each trade."""
    files = hs.generate(trades=1_000_000, clients=2000, years=50, out=f"{scratch()}/million")
    pyarrow.csv.write_csv(pq.read_table(files["book"]), csv := f"{scratch()}/million/book.csv")
    for form, book in [("Parquet", files["book"]), ("CSV", csv)]:

        def seconds(book: str = book, **where: dict[str, str]) -> float:
            out = f"out={tempfile.mkdtemp(dir=scratch())}/values.parquet"
            return command("price", f"market={files['market']}", f"book={book}", out, **where).seconds

        now, then = zip(*((seconds(), seconds(environment=released())) for _ in range(3)))
        ratio(f"a million trades from {form}, the release's time over ours", list(now), list(then), against=RELEASE)
