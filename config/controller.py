"""Connect a load-frequency controller to aofd: python controller.py AREA [HOST [PORT]]. It needs only paho-mqtt."""

import json
import sys
import time
from datetime import UTC, datetime

import paho.mqtt.client as mqtt

PREFIX = "aof/v1"
held = None


def control(correction_mw):
    """Replace this: add the correction to your controller's input, and return its demand and setpoint."""
    print(f"correction {correction_mw:+.3f} MW", flush=True)
    return {"mw": 100.0, "setpoint_mw": 100.0 + correction_mw}


def valid(correction):
    return correction is not None and datetime.now(UTC) < datetime.fromisoformat(correction["valid_until"])


def receive(_client, _data, message):
    """Follow the higher term, then the lower instance, then the later cycle."""
    global held
    candidates = filter(valid, (held, json.loads(message.payload)))
    held = min(candidates, key=lambda one: (-one["term"], one["instance"], -one["cycle"]), default=None)


def main(area, host="127.0.0.1", port=1883):
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)  # Add client.tls_set(...) for a real broker.
    client.on_connect = lambda *_: client.subscribe(f"{PREFIX}/correction/{area}")
    client.on_message = receive
    client.suppress_exceptions = True  # A message that cannot be read must not end the connection's thread.
    client.reconnect_delay_set(1, 4)
    client.connect_async(host, int(port), keepalive=5)
    client.loop_start()
    while True:  # This never waits for the broker. With no valid correction, the area balances alone.
        demand = control(correction["mw"] if valid(correction := held) else 0.0)
        client.publish(f"{PREFIX}/in/{area}/demand", json.dumps(demand | {"time": datetime.now(UTC).isoformat()}))
        time.sleep(0.5)


if __name__ == "__main__":
    main(*sys.argv[1:])
