"""Runs redis-py, on its default settings, for commands that arrive as lines of JSON."""

import json
import sys

import redis


def plain(reply):
    if isinstance(reply, list):
        return [plain(item) for item in reply]
    if isinstance(reply, bytes):
        return reply.decode()
    # redis-py turns +OK into True.
    return "OK" if reply is True else reply


def run(client, mode, commands):
    if mode == "call":
        return client.execute_command(*commands[0])
    pipeline = client.pipeline() if mode == "transaction" else client.pipeline(transaction=False)
    for words in commands:
        pipeline.execute_command(*words)
    return pipeline.execute()


def main():
    client = redis.Redis(host=sys.argv[1], port=int(sys.argv[2]))
    for line in sys.stdin:
        try:
            answer = {"reply": plain(run(client, *json.loads(line)))}
        except redis.RedisError as error:
            answer = {"error": str(error)}
        print(json.dumps(answer), flush=True)


main()
