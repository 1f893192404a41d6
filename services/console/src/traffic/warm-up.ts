// Before the console listens, it runs a flow and a host whose packets come straight back from the broker, so that
// V8 has compiled their code by the time that a user measures something.

import { PassThrough, Readable } from 'node:stream';
import { finish, Meter } from '@underpass/checksum';
import { Arena, type Batch } from '@underpass/dataplane';
import { type Envelope, sendMessage } from '@underpass/fabric';
import { encodePackets } from '@underpass/fabric/packet-stream';
import { Problem } from '@underpass/service-kit';
import { samplePackets, WARM_UP_MS } from '@underpass/testbed-runtime';
import type { Site } from '@underpass/topology';
import { flowRequestSchema } from '../api/flows.ts';
import { hostQuerySchema } from '../api/hosts.ts';
import type { FlowTable } from './flows/flow-table.ts';
import { PacketWatches } from './hosts/packet-watches.ts';
import { Uplink } from './hosts/uplink.ts';
import type { Traffic } from './traffic.ts';

const HOST_BATCHES = 5000;
const HOST_IN_FLIGHT = 32;
const FLOW = { rate: 'max', sizes: 1400, packets: 40_000, duration: WARM_UP_MS / 1000 };
const ARENA_BYTES = 1024 * 1024;
const UNCOUNTED = new Meter();

/** Does what the other services would have done: it writes the checksums, and hands the packets back. */
function echo({ fabric }: Traffic, envelope: Envelope, batch: Batch): void {
  for (const packet of batch.packets()) {
    const { memory, view, checksum, checksumStart, checksumOffset, end } = packet;
    if (checksum !== 'partial') continue;
    view.setUint16(checksumStart + checksumOffset, finish(memory.sum(checksumStart, end, UNCOUNTED)));
    packet.checksum = 'none';
  }
  envelope.to ||= envelope.from;
  envelope.plane = 'lisp-gpe';
  sendMessage(fabric, 'console', envelope, batch);
}

async function runHost(traffic: Traffic, site: Site): Promise<void> {
  const endMs = performance.now() + WARM_UP_MS;
  const query = hostQuerySchema.parse({ site: site.name });
  const host = traffic.hosts.attach('warm-up', site, query, new PassThrough().resume());
  const untilAtMost = async (packets: number): Promise<void> => {
    while (host.tally.inFlight > packets) await traffic.ledger.changed();
  };
  async function* chunks(): AsyncGenerator<Uint8Array> {
    const [address] = host.addresses;
    const batches = address
      ? samplePackets(new Arena(ARENA_BYTES), { source: address, destination: address })
      : [];
    const samples = batches.map((batch) => encodePackets(batch));
    for (let sent = 0; sent < HOST_BATCHES && performance.now() < endMs; sent += samples.length || 1) {
      yield* samples;
      await untilAtMost(HOST_IN_FLIGHT);
    }
  }
  await new Uplink(traffic, new PacketWatches(), host).carry(Readable.from(chunks()));
  await untilAtMost(0);
  traffic.hosts.detach(host);
}

async function runFlow(flows: FlowTable, from: Site, to: Site): Promise<void> {
  await flows.start(flowRequestSchema.parse({ ...FLOW, from: from.name, to: to.name })).done;
}

export async function warmUp(traffic: Traffic, flows: FlowTable): Promise<void> {
  const [from, to = from] = traffic.topology.localSites();
  if (!from || !to) return;
  traffic.ledger.detour = (envelope, batch) => echo(traffic, envelope, batch);
  for (const result of await Promise.allSettled([runHost(traffic, from), runFlow(flows, from, to)])) {
    // Some sites cannot have a host or a flow, such as one with no IP prefix. That code then stays cold.
    if (result.status === 'rejected' && !(result.reason instanceof Problem)) throw result.reason;
  }
  traffic.ledger.detour = undefined;
  flows.clear();
  traffic.counters.reset();
}
