"""Sets up redis-py's features, then uses the one that each line of input names."""

import json
import sys

import redis

host, port, tag = sys.argv[1:]
client = redis.Redis(host=host, port=int(port))

held = client.lock(tag + "lock", timeout=600)
held.acquire()
subscriber = client.pubsub()
subscriber.subscribe(tag)
subscriber.get_message(timeout=20)


def pipeline():
    batch = client.pipeline()
    for n in range(20):
        batch.incrby(f"redis-py:{n}", n)
    return batch.execute()


def lock():
    rival = client.lock(tag + "lock")
    while_held = rival.acquire(blocking=False)
    held.extend(10)
    held.release()
    return [while_held, rival.acquire(blocking=False)]


def pubsub():
    return [client.publish(tag, "news"), subscriber.get_message(timeout=20)["data"].decode()]


FEATURES = {"pipeline": pipeline, "lock": lock, "pubsub": pubsub, "ping": client.ping}
for line in sys.stdin:
    print(json.dumps(FEATURES[line.strip()]()), flush=True)
