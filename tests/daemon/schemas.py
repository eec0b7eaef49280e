"""Checking a payload against the published schema of its topic."""

import functools
import json

import jsonschema

from tests.support import ROOT

FOLDER = ROOT / "docs" / "schemas"


@functools.cache
def validator(name):
    return jsonschema.Draft202012Validator(json.loads((FOLDER / f"{name}.json").read_text()))


def check_payload(topic, payload):
    levels = topic.split("/")
    validator(f"in-{levels[2]}" if levels[0] == "in" else levels[0]).validate(payload)
