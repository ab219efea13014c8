"""Peak memory of whole processes"""

from tests.benchmarks.measure import mnlqr, peak_gigabytes, report, sized, some


def main():
    base = ("run", "seed=range(25)", "data.M=30", "data.T=100", "iterations=1000")
    mnlqr(*base)
    peak = peak_gigabytes(*base)
    for larger in some(("data.M=300", "data.T=1000", "iterations=10000")):
        report(f"ten times as much: {larger}", peak_gigabytes(*base, larger) / peak, at_most=1.3)
    report(
        "solve at 100 states, GB",
        peak_gigabytes("solve", "network", sized("size=100", "size=4")),
        at_most=1,
    )
