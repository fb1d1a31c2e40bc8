"""How many of 300 sound networks draw a warning about a site. The tests use other seeds."""

from tests.problems.linear.networks import sound_tables, warnings_by_site

if __name__ == "__main__":
    networks = map(sound_tables, range(7000, 7300))
    alarms = sum(any(warnings_by_site(tables, **keys)) for tables, keys in networks)
    print(f"{alarms} of 300 sound networks drew a warning.")
