// The stages that make a command wait until the client's earlier commands have their replies.

import { mayRunInOrder } from '../reroute/in-flight-key-groups.js';
import type { Stage } from './stage.js';

export const barrier: Stage = {
  appliesToPlainCommands: () => false,
  run: (command, args, client, proxy, next) =>
    command.isBarrier?.(args, client, proxy) && !client.isIdle
      ? false
      : next(command, args, client, proxy),
};

export const clusterOrder: Stage = {
  appliesToPlainCommands: (_client, { router }) => router.isCluster,
  run(command, args, client, proxy, next) {
    const isIndependent = command.keyIndex > 0 && client.inFlightKeyGroups === null;
    const mayRun = !proxy.router.isCluster || isIndependent || mayRunInOrder(command, args, client);
    return mayRun && next(command, args, client, proxy);
  },
};
