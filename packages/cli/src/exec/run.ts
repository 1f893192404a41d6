import { basename } from 'node:path';
import { counted } from '@underpass/analysis/wording';
import type { UnderlayDevice } from '@underpass/console';
import { Arena } from '@underpass/dataplane';
import { Connection } from '@underpass/lab/connection';
import { DeviceQueue } from '@underpass/linux';
import type { ConsoleOptions } from '../client/options.ts';
import { warn } from '../exit.ts';
import { SignalForwarder } from '../testbed/signals.ts';
import { Attachment } from './attachment.ts';
import { untilSocketsClose } from './linger.ts';
import { type DeviceSettings, type Namespace, requireTunDevice, startInNamespace } from './namespace.ts';
import { NoticePrinter } from './notices.ts';
import { Relay } from './relay.ts';

export interface ExecOptions extends ConsoleOptions {
  readonly address?: readonly string[];
  readonly mtu?: number;
  readonly underlay?: boolean;
}

const LEAST_IPV6_MTU = 1280;
const HOST_DEVICE = { routes: ['0.0.0.0/0', '::/0'], mtu: 1500, offloads: true };

async function planDevice(
  connection: Connection,
  site: string,
  { underlay, address: addresses = [], mtu }: ExecOptions,
): Promise<DeviceSettings> {
  if (underlay) {
    const path = `/v1/sites/${encodeURIComponent(site)}/underlay`;
    const { locators, ...device } = await connection.json<UnderlayDevice>('GET', path);
    return { ...device, addresses: locators, mtu: mtu ?? device.mtu };
  }
  if (mtu !== undefined && mtu < LEAST_IPV6_MTU && addresses.some((address) => address.includes(':'))) {
    throw new Error(`an IPv6 address needs an MTU of ${LEAST_IPV6_MTU} or more`);
  }
  return { ...HOST_DEVICE, addresses, mtu: mtu ?? HOST_DEVICE.mtu };
}

/** Ends what the program left running, and lets its kernel send what it wrote. Warns if that cannot be done. */
async function windDown(namespace: Namespace, underlay: boolean, isWorthIt: () => boolean): Promise<void> {
  const linger = (): Promise<number> => untilSocketsClose(namespace.socketTables, isWorthIt);
  // Below the tunnel, one of the stragglers may be the tunnel itself, which the last bytes still need.
  const stuck = underlay ? await linger() : 0;
  await namespace.endStragglers();
  const unsent = stuck || (await linger());
  if (unsent > 0) {
    warn(
      `warning: gave up on ${counted(unsent, 'byte')} that the program wrote and its peer never acknowledged`,
    );
  }
}

export async function exec(site: string, words: readonly string[], options: ExecOptions): Promise<void> {
  const { underlay = false } = options;
  const command = words.length > 0 ? words : [process.env.SHELL || '/bin/sh'];
  requireTunDevice();
  const connection = new Connection(options.url);
  const device = await planDevice(connection, site, options);
  // The arguments may hold secrets, so the console hears only the name.
  const attachment = new Attachment(connection, site, basename(command[0] ?? ''), underlay);
  const stream = await attachment.open(device.addresses);
  const { addresses } = attachment;
  if (words.length === 0) {
    const place = underlay ? `in place of site ${site}` : `at site ${site}`;
    warn(`this shell is ${addresses.join(' and ')} ${place}; "exit" leaves it`);
  }

  const signals = new SignalForwarder();
  const program = startInNamespace(command, { ...device, addresses });
  signals.child = program.child;
  const notices = new NoticePrinter(attachment);
  const namespace = await program.namespace;
  const arena = new Arena();
  const relay =
    namespace && new Relay(new DeviceQueue(namespace.device, 'tun', arena), arena, attachment, stream);
  const ending = await program.ended;
  if (namespace && relay) {
    const impatience = signals.abortAtNext();
    await windDown(namespace, underlay, () => relay.isAttached && !impatience.aborted);
    await notices.finish();
    await relay.stop();
  }
  (await signals.exitLike(ending))();
}
