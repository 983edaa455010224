"""What a program may rely on in an output, as a dictionary. A later version may only add to it."""

import collections
import re

ABSENT = object()
TYPES = {dict: "object", list: "array", str: "string", int: "integer", float: "real",
         bool: "boolean", type(None): "null", object: "absent"}

# These fields of a session follow from the configuration, and so are the same in every run.
STEADY = """port peer state remote_state tail_status detection_time_us configured_tx_us
    configured_rx_us multiplier remote_tx_us remote_rx_us remote_multiplier tx_interval_us
    rx_interval_us echo_interval_us demand remote_demand remote_independent authenticated
    multihop""".split()
# These differ from run to run, but are never 0 for a peer that is Up.
VARYING = "id local_discriminator remote_discriminator rx_packets tx_packets last_rx_us".split()

# Queries and alert rules select by the values of these labels.
SELECTORS = {"state", "type", "reason", "le", "name", "port", "label", "group", "peer"}


def kind_of(item):
    """Events and sessions of different kinds have different fields."""
    fields = item if isinstance(item, dict) else {}
    return " ".join(str(fields[key]) for key in ("event", "type") if key in fields)


def of_json(*values, path="$"):
    """The types that each field has among the values. To be left out at times is a type too."""
    facts = {path: sorted({TYPES[type(value)] for value in values})}
    objects = [value for value in values if isinstance(value, dict)]
    for key in {key for each in objects for key in each}:
        facts |= of_json(*(each.get(key, ABSENT) for each in objects), path=f"{path}.{key}")
    kinds = collections.defaultdict(list)
    for item in (item for value in values if isinstance(value, list) for item in value):
        kinds[kind_of(item)].append(item)
    for kind, items in kinds.items():
        facts |= of_json(*items, path=f"{path}[{kind}]")
    return facts


def of_sessions(sessions):
    """Their values: a reader that looks at the wrong bytes still prints the right types."""
    facts = {}
    for each in sessions:
        which = f"{each['name']} {each['type']} {each.get('label', each.get('group'))}"
        facts |= {f"{which}: {key}": each[key] for key in STEADY if key in each}
        if each["type"] == "peer":
            facts |= {f"{which}: {key} is 0": each[key] == 0 for key in VARYING if key in each}
    return facts


def of_metrics(page):
    """Each metric's type, and its labels for each type of session."""
    facts = dict(re.findall(r"^# TYPE (\w+) (\w+)", page, re.M))
    for metric, text in re.findall(r"^(\w+)(.*)", page, re.M):
        labels = dict(re.findall(r'(\w+)="((?:\\.|[^"\\])*)"', text))
        series = f"{metric}[{labels.get('type', '')}]"
        facts[series] = "present"
        for label, value in labels.items():
            selects = label in SELECTORS and metric != "treebeat_alarm"  # alarms come and go
            facts[f"{series} {label}" + (f"={value}" if selects else "")] = "present"
    return facts


def assert_kept(released, today):
    assert released, "the release showed nothing to compare with"
    broken = [f"{key}: was {value}, is {today.get(key, 'gone')}"
              for key, value in sorted(released.items()) if today.get(key, ABSENT) != value]
    assert not broken, "\n".join([f"{len(broken)} of {len(released)} promises broken:", *broken])
