"""python examples/hedge_ratios.py RISK_FOLDER: the ten largest CVA risks, in money for each quote's usual move."""

import sys

import hiersim_dist as hs


def main(folder: str) -> None:
    run = hs.Run(folder)
    moves = {row["quote"]: row["move"] for row in run.quotes().to_pylist()}
    rows = [row for row in run.sensitivities().to_pylist() if row["metric"] == "cva" and not row["client"]]
    for row in sorted(rows, key=lambda row: -abs(row["value"] * moves[row["quote"]]))[:10]:
        move = moves[row["quote"]]
        print(f"{row['quote']} {move:+.3g}: {row['value'] * move:,.0f} ± {row['stderr'] * abs(move):,.0f}")


if __name__ == "__main__":
    main(sys.argv[1])
