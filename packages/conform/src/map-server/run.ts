import { type Address, formatAddress, formatPrefix, type Prefix } from '@underpass/codecs';
import { type Bounds, Deadline, type Result } from '../case.ts';
import type { Recording } from '../recording.ts';
import { runCases } from '../runner.ts';
import { requireUnicast } from '../tunnel/target.ts';
import { CASES, type Contact, shows } from './cases.ts';
import { Client, type Endpoint } from './client.ts';
import { ALGORITHMS, Server } from './server.ts';

export interface MapServerOptions extends Bounds {
  readonly server: Endpoint;
  /** Our address. If not given, the one that the route to the server uses. */
  readonly local?: Address | undefined;
  /** Of a site that the server knows, and that nothing has registered. */
  readonly prefix: Prefix;
  readonly instance?: number | undefined;
  readonly key: string;
  readonly keyId?: number | undefined;
  /** Also tries the Multiple Data-Planes LCAF. */
  readonly planes?: boolean | undefined;
  readonly recording?: Recording | undefined;
  /** Is told of anything about this host that limits what the run can judge. */
  readonly warn?: ((message: string) => void) | undefined;
}

/**
 * Runs every case, and withdraws what it registered however the run ends. Throws if the server never answers,
 * with what to set up.
 */
export async function* testMapServer(options: MapServerOptions): AsyncGenerator<Result> {
  const deadline = new Deadline(options);
  const { prefix, instance = 0, key, keyId = 0, planes = false, local } = options;
  requireUnicast(options.server.address);
  if (local && local.length !== options.server.address.length)
    throw new Error('--local and the map-server must both be IPv4 or both be IPv6');
  if (prefix.length === prefix.address.length * 8)
    throw new Error(`${formatPrefix(prefix)} is one address, and the cases need a prefix that can be halved`);

  const client = await Client.open(options.server, local, options.recording);
  if (client.portProblem) options.warn?.(client.portProblem);
  const server = new Server(client, deadline, {
    prefix,
    instance,
    key: { secret: key, keyId },
    takesPlanes: planes,
  });
  try {
    const contact = await makeContact(server, instance);
    const cases = CASES.map(({ name, rule, check }) => ({ name, rule, run: () => check(server, contact) }));
    yield* runCases(cases, () => server.resolve());
  } finally {
    await server.withdraw().finally(() => client.close());
  }
}

/** Finds an algorithm that the server takes, and leaves the prefix registered. */
async function makeContact(server: Server, instance: number): Promise<Contact> {
  const { client, prefix } = server;
  const where = `${formatAddress(client.server.address)}, UDP port ${client.server.port}`;
  const site = `${formatPrefix(prefix)} in instance ${instance}`;
  const setUp = `Set it up as a map-server and map-resolver, with a site that may register ${site} under the key`;

  const unregistered = await server.tryResolve(server.addressIn(server.half(0)));
  if (!unregistered) {
    const seen = client.unreadable ? `, only something unreadable (${client.unreadable.why})` : '';
    throw new Error(`no Map-Reply from ${where}${seen}. ${setUp}.`);
  }
  // The cases register the whole prefix and its upper half, so those are the mappings that they could destroy.
  const upper = await server.tryResolve(server.addressIn(server.half(1)));
  for (const record of [unregistered.record, upper?.record]) {
    if (!record?.locators.length || record.ttlMinutes === 0) continue;
    throw new Error(
      `${formatPrefix(record.eid)} is registered, and a run would disturb it. Give a prefix that is not in use.`,
    );
  }
  for (const algorithm of Object.values(ALGORITHMS)) {
    server.key = { ...server.key, ...algorithm };
    const first = await server.register();
    const resolved = first.notify ? undefined : await server.tryResolve(server.addressIn(server.half(0)));
    if (first.notify || (resolved && shows(resolved, first))) return { unregistered, first };
  }
  throw new Error(
    `${where} took no Map-Register, with any of ${Object.keys(ALGORITHMS).join(', ')}. ${setUp}.`,
  );
}
