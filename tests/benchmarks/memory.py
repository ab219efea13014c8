"""Peak memory of whole processes"""

from tests.benchmarks.measure import mnlqr, peak_gigabytes, report


def main():
    base = ("run", "seed=range(25)", "data.M=30", "data.T=100", "iterations=1000")
    mnlqr(*base)
    peak = peak_gigabytes(*base)
    for larger in ("data.M=300", "data.T=1000", "iterations=10000"):
        report(f"ten times as much: {larger}", peak_gigabytes(*base, larger) / peak, at_most=1.3)
    report("solve at 100 states, GB", peak_gigabytes("solve", "network", "size=100"), at_most=1)
