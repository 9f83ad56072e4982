"""The time and memory of `tank-gym bench`, and how they grow with the episodes."""

from processes import measure

BENCH = ("-m", "tank_gym", "bench")

if __name__ == "__main__":
    measure(*BENCH, "--policy", "hold")  # warms the cache
    usual = measure(*BENCH)
    tenfold = measure(*BENCH, "--episodes", "500")
    print(f"50 episodes: {usual.seconds:.1f} s.")
    print(
        f"500 episodes: {tenfold.seconds / usual.seconds:.1f} times that, at most {tenfold.megabytes:.0f} MB a process."
    )
