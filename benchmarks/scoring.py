"""The time and memory of `tank-gym bench`, and how they grow with the episodes."""

from processes import measure

BENCH = "-m", "tank_gym", "bench"

if __name__ == "__main__":
    measure(*BENCH, "--policy", "hold")  # warms the cache
    (usual, _), (tenfold, peak) = measure(*BENCH), measure(*BENCH, "--episodes", "500")
    print(f"50 episodes: {usual:.1f} s.")
    print(f"500 episodes: {tenfold / usual:.1f} times that, at most {peak:.0f} MB a process.")
