"""Checks values against `swtee schema`, as npm's cddl has parsed it."""

import json
import os
import subprocess
import tempfile

PARSE = """
const { parse } = await import(process.env.CDDL_MODULE);
console.log(JSON.stringify(parse(process.argv[1])));
"""

PRELUDE = {
    "bool": lambda value: type(value) is bool,
    "bytes": lambda value: type(value) is bytes,
    "text": lambda value: type(value) is str,
    "uint": lambda value: type(value) is int and value >= 0,
}
SIMPLEST = {"bool": False, "bytes": b"", "text": "", "uint": 0}


def choices(node):
    return node if isinstance(node, list) else [node]


class Schema:
    def __init__(self, *service):
        assert "CDDL_MODULE" in os.environ, "run these with scripts/test"
        with tempfile.NamedTemporaryFile() as file:
            subprocess.run(
                ["swtee", "schema", *service], stdout=file, check=True)
            rules = json.loads(subprocess.check_output(
                ["node", "--input-type=module", "-e", PARSE, file.name]))
        self.rules = {
            rule["Name"]: rule.get("PropertyType", rule) for rule in rules}
        assert len(self.rules) == len(rules)

    def undefined(self, node):
        """Returns the names that are used and have no rule."""
        if isinstance(node, list):
            return {name for one in node for name in self.undefined(one)}
        if not isinstance(node, dict):
            return set()
        if node.get("Type") == "group":
            return {node["Value"]} - set(self.rules)
        return self.undefined(list(node.values()))

    def allows(self, name, value):
        return self._any(self.rules[name], value)

    def _any(self, node, value):
        return any(self._one(one, value) for one in choices(node))

    def _one(self, node, value):
        if isinstance(node, str):
            return PRELUDE[node](value)
        kind = node["Type"]
        if kind == "group":
            return self.allows(node["Value"], value)
        if kind == "literal":
            wanted = node["Value"]
            return type(value) is type(wanted) and value == wanted
        if kind == "range":
            low, high = (node["Value"][end]["Value"] for end in ("Min", "Max"))
            return type(value) is int and low <= value <= high
        if kind == "bytes":
            size = node["Operator"]["Value"]["Value"]
            return type(value) is bytes and len(value) == size
        assert kind == "array", node
        return type(value) is list and self._members(node["Values"], value)

    def _members(self, members, values):
        at = 0
        for member in members:
            least, most = member["Occurrence"]["n"], member["Occurrence"]["m"]
            start = at
            while (at < len(values) and at - start != most
                   and self._any(member["Type"], values[at])):
                at += 1
            if at - start < least:
                return False
        return at == len(values)

    def simplest(self, node):
        """Returns a value that a rule allows."""
        node = choices(node)[0]
        if isinstance(node, str):
            return SIMPLEST[node]
        kind = node["Type"]
        if kind == "group":
            return self.simplest(self.rules[node["Value"]])
        if kind == "bytes":
            return bytes(node["Operator"]["Value"]["Value"])
        if kind == "array":
            return [
                self.simplest(member["Type"]) for member in node["Values"]
                if member["Occurrence"]["n"]]
        return node["Value"] if kind == "literal" else 0
