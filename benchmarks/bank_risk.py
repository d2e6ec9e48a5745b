"""`whatif` and `risk` against `exposure` on the million-swap bank."""

from pathlib import Path

import hiersim_dist as hs
from benchmarks.measure import command, run, scratch

_TRADE = (
    "id,type,client,currency,notional,direction,start,maturity,frequency,fixed_rate\nN,swap,{},USD,5e7,pay,0,10,1,par"
)


def main() -> None:
    files = hs.generate(trades=1_000_000, clients=2000, currencies=10, years=50, out=f"{scratch()}/bank")
    words = [f"{role}={path}" for role, path in files.items()]
    exposure, saved = run(*words, command_name="exposure")
    print(f"exposure: {exposure.seconds:.0f} s, {exposure.gigabytes:.1f} GB", flush=True)
    for size, client in [("largest", "C0001"), ("50th", "C0050"), ("median", "C1000")]:
        (trade := Path(scratch(), "new.csv")).write_text(_TRADE.format(client))
        taken = sorted(command("whatif", f"run={saved.location}", f"trades={trade}").seconds for _ in range(3))[1]
        print(f"whatif, the {size} client: {taken:.1f} s, 1/{exposure.seconds / taken:.1f} of exposure", flush=True)
    risk = run(*words, command_name="risk")[0]
    print(f"risk: {risk.seconds:.0f} s, {risk.seconds / exposure.seconds:.1f}x exposure, {risk.gigabytes:.1f} GB")
