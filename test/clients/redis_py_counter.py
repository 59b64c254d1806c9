"""Counts up a key until stdin closes, and prints what happened as JSON."""

import json
import select
import sys

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

port, key = int(sys.argv[1]), sys.argv[2]
# redis-py retries by default from version 6. Older ones are asked for one immediate retry.
is_old = redis.VERSION[0] < 6
retry = {"retry": Retry(NoBackoff(), 1), "retry_on_error": [redis.ConnectionError]} if is_old else {}
client = redis.Redis(host="127.0.0.1", port=port, **retry)
count, problems = 0, []
while not select.select([sys.stdin], [], [], 0)[0]:
    try:
        reply = client.incr(key)
        count += 1
        if reply != count:
            problems.append(f"expected {count}, got {reply}")
            count = reply
    except redis.RedisError as error:
        problems.append(repr(error))
print(json.dumps({"count": count, "problems": problems[:10]}))
