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
    for risks in (["risks=[curve,spot,credit]"], []):  # the second may take an hour on two cores
        usage, result = run(*words, *risks, command_name="risk")
        print(
            f"risk {''.join(risks)}: {usage.seconds:.0f} s, {usage.seconds / exposure.seconds:.1f}x exposure, ", end=""
        )
        print(f"{usage.gigabytes:.1f} GB, {result.summary['seconds']}", flush=True)
