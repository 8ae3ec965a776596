"""`cache`."""

from mcfilter.cache_folder import cache_root, entries, prune, size_limit


def cache(clear: bool) -> None:
    limit = size_limit()
    print(cache_root())
    if clear:
        print(f"Cleared {prune(0) / 1e6:,.1f} MB")
    print(f"{sum(entry.size for entry in entries()) / 1e6:,.1f} MB of compiled code")
    print(f"Each run prunes it to {limit / 1e6:,g} MB, or to MCFILTER_CACHE_MB. MCFILTER_CACHE_DIR moves it.")
