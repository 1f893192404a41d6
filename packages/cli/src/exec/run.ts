import { basename } from 'node:path';
import { Arena } from '@underpass/dataplane';
import { Connection } from '@underpass/lab/connection';
import { DeviceQueue } from '@underpass/linux';
import type { ConsoleOptions } from '../client/options.ts';
import { printable } from '../client/printing.ts';
import { warn } from '../exit.ts';
import { SignalForwarder } from '../testbed/signals.ts';
import { Attachment } from './attachment.ts';
import { untilSocketsClose } from './linger.ts';
import { requireTunDevice, startInNamespace } from './namespace.ts';
import { Relay } from './relay.ts';

export interface ExecOptions extends ConsoleOptions {
  readonly address?: readonly string[];
  readonly mtu: number;
}

const LEAST_IPV6_MTU = 1280;

export async function exec(site: string, words: readonly string[], options: ExecOptions): Promise<void> {
  const { mtu, address: wanted = [] } = options;
  const command = words.length > 0 ? words : [process.env.SHELL || '/bin/sh'];
  if (mtu < LEAST_IPV6_MTU && wanted.some((address) => address.includes(':'))) {
    throw new Error(`an IPv6 address needs an MTU of ${LEAST_IPV6_MTU} or more`);
  }
  requireTunDevice();
  // The arguments may hold secrets, so the console hears only the name.
  const attachment = new Attachment(new Connection(options.url), site, basename(command[0] ?? ''));
  const stream = await attachment.open(wanted);
  const { addresses } = attachment;
  if (words.length === 0)
    warn(printable(`this shell is ${addresses.join(' and ')} at site ${site}; "exit" leaves it`));

  const program = startInNamespace({ command, addresses, mtu });
  const signals = new SignalForwarder(program.child);
  const namespace = await program.namespace;
  const arena = new Arena();
  const relay =
    namespace && new Relay(new DeviceQueue(namespace.device, 'tun', arena), arena, attachment, stream);
  const ending = await program.ended;
  if (namespace && relay) {
    const impatience = signals.abortAtNext();
    await namespace.endStragglers();
    await untilSocketsClose(namespace.socketTables, () => relay.isAttached && !impatience.aborted);
    await relay.stop();
  }
  (await signals.exitLike(ending))();
}
